#include "flow.h"

#include <errno.h>
#include <stdlib.h>

#include <rte_errno.h>
#include <rte_ethdev.h>

#define ASSERT_ITEM(item, field, offset) \
	_Static_assert(sizeof(struct rte_flow_item_##item) <= DPDK_RS_FLOW_ITEM_SIZE && \
		_Alignof(struct rte_flow_item_##item) <= 8 && offsetof(struct rte_flow_item_##item, field) == offset, \
		"rte_flow_item_" #item " has changed")

ASSERT_ITEM(eth, type, 12);
ASSERT_ITEM(vlan, inner_type, 2);
ASSERT_ITEM(ipv4, hdr, 0);
ASSERT_ITEM(ipv6, hdr, 0);
ASSERT_ITEM(udp, hdr, 0);
ASSERT_ITEM(tcp, hdr, 0);
ASSERT_ITEM(icmp, hdr, 0);
ASSERT_ITEM(icmp6, code, 1);
ASSERT_ITEM(vxlan, vni, 4);
ASSERT_ITEM(gre, protocol, 2);

/* Some drivers return -1, or a positive code. */
static int status(int returned)
{
	if (returned == -1 && rte_errno > 0)
		return -rte_errno;
	return returned > 0 ? -returned : returned;
}

int dpdk_rs_flow_validate(uint16_t port, const struct rte_flow_attr *attributes, const struct rte_flow_item *pattern,
	const struct rte_flow_action *actions, struct rte_flow_error *error)
{
	rte_errno = 0;
	return status(rte_flow_validate(port, attributes, pattern, actions, error));
}

int dpdk_rs_flow_create(uint16_t port, const struct rte_flow_attr *attributes, const struct rte_flow_item *pattern,
	const struct rte_flow_action *actions, struct rte_flow **flow, struct rte_flow_error *error)
{
	rte_errno = 0;
	*flow = rte_flow_create(port, attributes, pattern, actions, error);
	if (*flow != NULL)
		return 0;
	return rte_errno == 0 ? -EINVAL : -abs(rte_errno);
}

int dpdk_rs_flow_destroy(uint16_t port, struct rte_flow *flow, struct rte_flow_error *error)
{
	rte_errno = 0;
	return status(rte_flow_destroy(port, flow, error));
}

int dpdk_rs_flow_flush(uint16_t port, struct rte_flow_error *error)
{
	rte_errno = 0;
	return status(rte_flow_flush(port, error));
}

int dpdk_rs_flow_isolate(uint16_t port, bool on, struct rte_flow_error *error)
{
	rte_errno = 0;
	return status(rte_flow_isolate(port, on, error));
}

int dpdk_rs_flow_query_count(uint16_t port, struct rte_flow *flow, struct rte_flow_query_count *count,
	struct rte_flow_error *error)
{
	/* Some drivers read the action as a list. */
	const struct rte_flow_action_count conf = { 0 };
	const struct rte_flow_action actions[] = {
		{ .type = RTE_FLOW_ACTION_TYPE_COUNT, .conf = &conf },
		{ .type = RTE_FLOW_ACTION_TYPE_END },
	};

	rte_errno = 0;
	return status(rte_flow_query(port, flow, actions, count, error));
}

int dpdk_rs_flow_request_marks(uint16_t port)
{
#if DPDK_RS_SINCE(21, 11)
	struct rte_eth_dev_info info;

	/* It can be asked only once, and keeps the answer. */
	if (rte_eth_dev_info_get(port, &info) == 0 && (info.nb_rx_queues > 0 || info.nb_tx_queues > 0))
		return 0;

	uint64_t features = RTE_ETH_RX_METADATA_USER_FLAG | RTE_ETH_RX_METADATA_USER_MARK;
	int returned = rte_eth_rx_metadata_negotiate(port, &features);

	return returned == -ENOTSUP ? 0 : returned;
#else
	(void)port;
	return 0;
#endif
}
