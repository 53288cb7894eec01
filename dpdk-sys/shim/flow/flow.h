/* Flow rules. */
#pragma once

#include "../compat.h"

#include <rte_flow.h>
#include <rte_mbuf.h>

/* No item that the shim asserts is larger. Each starts with its header as it is on the wire. */
#define DPDK_RS_FLOW_ITEM_SIZE 64

static const uint64_t DPDK_RS_FLOW_FLAGGED = DPDK_RS_PACKET(RX_FDIR);
static const uint64_t DPDK_RS_FLOW_MARKED = DPDK_RS_PACKET(RX_FDIR_ID);
static const size_t DPDK_RS_FLOW_MARK_OFFSET = offsetof(struct rte_mbuf, hash.fdir.hi);

/* What an action's `conf` points to. */
union dpdk_rs_flow_conf {
	struct rte_flow_action_queue queue;
	struct rte_flow_action_rss rss;
	struct rte_flow_action_mark mark;
	struct rte_flow_action_jump jump;
	struct rte_flow_action_count count;
};

/* Each returns 0 or -errno, as DPDK's own does. */
int dpdk_rs_flow_validate(uint16_t port, const struct rte_flow_attr *attributes, const struct rte_flow_item *pattern,
	const struct rte_flow_action *actions, struct rte_flow_error *error);
int dpdk_rs_flow_create(uint16_t port, const struct rte_flow_attr *attributes, const struct rte_flow_item *pattern,
	const struct rte_flow_action *actions, struct rte_flow **flow, struct rte_flow_error *error);
int dpdk_rs_flow_destroy(uint16_t port, struct rte_flow *flow, struct rte_flow_error *error);
int dpdk_rs_flow_flush(uint16_t port, struct rte_flow_error *error);
int dpdk_rs_flow_isolate(uint16_t port, bool on, struct rte_flow_error *error);
int dpdk_rs_flow_query_count(uint16_t port, struct rte_flow *flow, struct rte_flow_query_count *count,
	struct rte_flow_error *error);

/* Asks a driver that has to be asked to deliver flags and marks. Before the port is configured. */
int dpdk_rs_flow_request_marks(uint16_t port);
