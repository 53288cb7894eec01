/* Ethernet ports. */
#pragma once

#include "compat.h"

#include <rte_ethdev.h>

#define DPDK_RS_PORT_FLAG(name) static const uint64_t DPDK_RS_##name = DPDK_RS_OFFLOAD(name)
DPDK_RS_PORT_FLAG(RX_OFFLOAD_VLAN_STRIP);
DPDK_RS_PORT_FLAG(RX_OFFLOAD_IPV4_CKSUM);
DPDK_RS_PORT_FLAG(RX_OFFLOAD_UDP_CKSUM);
DPDK_RS_PORT_FLAG(RX_OFFLOAD_TCP_CKSUM);
DPDK_RS_PORT_FLAG(RX_OFFLOAD_SCATTER);
DPDK_RS_PORT_FLAG(RX_OFFLOAD_RSS_HASH);
DPDK_RS_PORT_FLAG(RX_OFFLOAD_TCP_LRO);
DPDK_RS_PORT_FLAG(RX_OFFLOAD_VLAN_FILTER);
DPDK_RS_PORT_FLAG(RX_OFFLOAD_TIMESTAMP);
DPDK_RS_PORT_FLAG(TX_OFFLOAD_VLAN_INSERT);
DPDK_RS_PORT_FLAG(TX_OFFLOAD_IPV4_CKSUM);
DPDK_RS_PORT_FLAG(TX_OFFLOAD_UDP_CKSUM);
DPDK_RS_PORT_FLAG(TX_OFFLOAD_TCP_CKSUM);
DPDK_RS_PORT_FLAG(TX_OFFLOAD_TCP_TSO);
DPDK_RS_PORT_FLAG(TX_OFFLOAD_MULTI_SEGS);
DPDK_RS_PORT_FLAG(TX_OFFLOAD_MBUF_FAST_FREE);

#define DPDK_RS_RSS_FLAG(name) static const uint64_t DPDK_RS_##name = DPDK_RS_ETH(name)
DPDK_RS_RSS_FLAG(RSS_IPV4);
DPDK_RS_RSS_FLAG(RSS_FRAG_IPV4);
DPDK_RS_RSS_FLAG(RSS_NONFRAG_IPV4_TCP);
DPDK_RS_RSS_FLAG(RSS_NONFRAG_IPV4_UDP);
DPDK_RS_RSS_FLAG(RSS_NONFRAG_IPV4_SCTP);
DPDK_RS_RSS_FLAG(RSS_NONFRAG_IPV4_OTHER);
DPDK_RS_RSS_FLAG(RSS_IPV6);
DPDK_RS_RSS_FLAG(RSS_FRAG_IPV6);
DPDK_RS_RSS_FLAG(RSS_NONFRAG_IPV6_TCP);
DPDK_RS_RSS_FLAG(RSS_NONFRAG_IPV6_UDP);
DPDK_RS_RSS_FLAG(RSS_NONFRAG_IPV6_SCTP);
DPDK_RS_RSS_FLAG(RSS_NONFRAG_IPV6_OTHER);
DPDK_RS_RSS_FLAG(RSS_IPV6_EX);
DPDK_RS_RSS_FLAG(RSS_IPV6_TCP_EX);
DPDK_RS_RSS_FLAG(RSS_IPV6_UDP_EX);
DPDK_RS_RSS_FLAG(RSS_L2_PAYLOAD);
DPDK_RS_RSS_FLAG(RSS_IP);
DPDK_RS_RSS_FLAG(RSS_TCP);
DPDK_RS_RSS_FLAG(RSS_UDP);

#define DPDK_RS_SPEED(name) static const uint64_t DPDK_RS_LINK_SPEED_##name = DPDK_RS_ETH(LINK_SPEED_##name)
DPDK_RS_SPEED(FIXED);
DPDK_RS_SPEED(10M_HD);
DPDK_RS_SPEED(10M);
DPDK_RS_SPEED(100M_HD);
DPDK_RS_SPEED(100M);
DPDK_RS_SPEED(1G);
DPDK_RS_SPEED(2_5G);
DPDK_RS_SPEED(5G);
DPDK_RS_SPEED(10G);
DPDK_RS_SPEED(20G);
DPDK_RS_SPEED(25G);
DPDK_RS_SPEED(40G);
DPDK_RS_SPEED(50G);
DPDK_RS_SPEED(56G);
DPDK_RS_SPEED(100G);
DPDK_RS_SPEED(200G);
/* Named from 23.03; the bit was free before. */
static const uint64_t DPDK_RS_LINK_SPEED_400G = 1 << 16;

static const uint32_t DPDK_RS_PORT_NO_LIVE_MAC = RTE_ETH_DEV_NOLIVE_MAC_ADDR;
static const int DPDK_RS_VLAN_STRIP = DPDK_RS_ETH(VLAN_STRIP_OFFLOAD);
static const int DPDK_RS_DESCRIPTOR_DONE = RTE_ETH_RX_DESC_DONE;
static const int DPDK_RS_DESCRIPTOR_UNAVAILABLE = RTE_ETH_RX_DESC_UNAVAIL;

static const size_t DPDK_RS_PORT_NAME_SIZE = RTE_ETH_NAME_MAX_LEN;
/* rte_eth_dev_get_name_by_port, into DPDK_RS_PORT_NAME_SIZE bytes. */
int dpdk_rs_port_name(uint16_t port_id, char *name);

struct dpdk_rs_port_config {
	uint16_t rx_queues;
	uint16_t tx_queues;
	uint16_t mtu;
	bool rx_interrupts;
	uint64_t rx_offloads;
	uint64_t tx_offloads;
	/* 0 leaves RSS off. */
	uint64_t rss_hash;
	/* Null for the driver's own. DPDK keeps the pointer. */
	uint8_t *rss_key;
	uint8_t rss_key_length;
};

struct dpdk_rs_port_extras {
	/* 0 negotiates any. */
	uint32_t link_speeds;
	/* 0 leaves it to the driver. */
	uint32_t lro_size;
	/* Honoured where the device can tell of its removal. */
	bool removal_interrupt;
};

struct dpdk_rs_link {
	/* Mbit/s; 0 if unknown. */
	uint32_t speed;
	bool up;
	bool full_duplex;
	bool autonegotiated;
};

typedef uint16_t (*dpdk_rs_burst_fn)(void *queue, struct rte_mbuf **packets, uint16_t count);

/* The places that rte_eth_rx_burst or rte_eth_tx_burst reads for one queue of a started port. */
struct dpdk_rs_queue {
	const dpdk_rs_burst_fn *burst;
	void **const *queues;
	/* Non-null where DPDK's own function has more to do than call the driver. */
	void *const *callback;
	/* What `queues` held for this queue at first, and nearly always still does. */
	void *usual_state;
	uint16_t port_id;
	uint16_t queue_id;
};

struct dpdk_rs_queue dpdk_rs_rx_queue(uint16_t port_id, uint16_t queue_id);
struct dpdk_rs_queue dpdk_rs_tx_queue(uint16_t port_id, uint16_t queue_id);

uint16_t dpdk_rs_rx_burst(uint16_t port_id, uint16_t queue_id, struct rte_mbuf **packets, uint16_t count);
uint16_t dpdk_rs_tx_burst(uint16_t port_id, uint16_t queue_id, struct rte_mbuf **packets, uint16_t count);
uint16_t dpdk_rs_tx_prepare(uint16_t port_id, uint16_t queue_id, struct rte_mbuf **packets, uint16_t count);

int dpdk_rs_port_configure(uint16_t port_id, const struct dpdk_rs_port_config *config);
int dpdk_rs_port_configure_with(uint16_t port_id, const struct dpdk_rs_port_config *config,
	const struct dpdk_rs_port_extras *extras);
int dpdk_rs_rx_queue_count(uint16_t port_id, uint16_t queue_id);
int dpdk_rs_rx_descriptor_status(uint16_t port_id, uint16_t queue_id, uint16_t offset);
int dpdk_rs_tx_descriptor_status(uint16_t port_id, uint16_t queue_id, uint16_t offset);
int dpdk_rs_port_link(uint16_t port_id, struct dpdk_rs_link *link);
/* Closes a port, and detaches its device unless that has other ports or its bus cannot. */
int dpdk_rs_port_close(uint16_t port_id);
/* The `key=value` list that the device was probed with, or null. */
const char *dpdk_rs_device_args(const struct rte_device *device);

/* Frees the mbufs in a ring that nothing else uses. */
void dpdk_rs_ring_free_mbufs(struct rte_ring *ring);

#if __has_include(<rte_eth_ring.h>)
#include <rte_eth_ring.h>
#endif
