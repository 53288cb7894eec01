/* The C side of `ci/bench forward`: the IPv4 half of dpdk/examples/l3fwd.rs, with the same checks. */
#include "../../dpdk/benches/support/bench.h"

#include <arpa/inet.h>

#include <rte_ethdev.h>
#include <rte_ip.h>
#include <rte_lpm.h>
#include <rte_malloc.h>

#define BURST 32
#define MAX_ROUTES 1024

static struct gateway {
	/* The gateway's address, then the port's, as they go in a frame. */
	struct rte_ether_addr macs[2];
	uint16_t port;
} gateways[MAX_ROUTES];

static struct rte_eth_dev_tx_buffer *buffers[RTE_MAX_ETHPORTS];

static void start_port(uint16_t port, struct rte_mempool *pool)
{
	REQUIRE(rte_eth_dev_configure(port, 1, 1, &(struct rte_eth_conf){0}) == 0);
	REQUIRE(rte_eth_rx_queue_setup(port, 0, 512, SOCKET_ID_ANY, NULL, pool) == 0);
	REQUIRE(rte_eth_tx_queue_setup(port, 0, 1024, SOCKET_ID_ANY, NULL) == 0);
	REQUIRE(rte_eth_dev_start(port) == 0);
	buffers[port] = rte_zmalloc(NULL, RTE_ETH_TX_BUFFER_SIZE(BURST), 0);
	REQUIRE(buffers[port] != NULL && rte_eth_tx_buffer_init(buffers[port], BURST) == 0);
}

/* `route` is PREFIX,PORT,MAC. */
static void add_route(struct rte_lpm *table, uint32_t hop, const char *route)
{
	struct gateway *gateway = &gateways[hop];
	char address[16], mac[18];
	uint8_t depth;

	REQUIRE(sscanf(route, "%15[^/]/%hhu,%hu,%17s", address, &depth, &gateway->port, mac) == 4);
	REQUIRE(rte_ether_unformat_addr(mac, &gateway->macs[0]) == 0);
	REQUIRE(rte_eth_macaddr_get(gateway->port, &gateway->macs[1]) == 0);
	REQUIRE(rte_lpm_add(table, ntohl(inet_addr(address)), depth, hop) == 0);
}

static __rte_always_inline bool stays_on_its_link(rte_be32_t address)
{
	return (address & RTE_BE32(0xffff0000)) == RTE_BE32(RTE_IPV4(169, 254, 0, 0)) || address == UINT32_MAX;
}

/* Readies a packet for its next hop, and gives its gateway, unless it is to be dropped. */
static __rte_always_inline const struct gateway *forward(struct rte_lpm *table, struct rte_mbuf *packet)
{
	struct rte_ether_hdr *ethernet = rte_pktmbuf_mtod(packet, struct rte_ether_hdr *);
	struct rte_ipv4_hdr *ip = (struct rte_ipv4_hdr *)(ethernet + 1);

	if (unlikely(packet->data_len < sizeof(*ethernet) + sizeof(*ip) || *(uint8_t *)ethernet & 1 ||
		     ethernet->ether_type != RTE_BE16(RTE_ETHER_TYPE_IPV4) || ip->version_ihl >> 4 != 4))
		return NULL;
	size_t header_length = rte_ipv4_hdr_len(ip), length = rte_be_to_cpu_16(ip->total_length);

	if (unlikely(header_length < sizeof(*ip) || length < header_length ||
		     length > packet->data_len - sizeof(*ethernet) || ip->time_to_live <= 1))
		return NULL;
	/* A constant length unrolls. */
	uint16_t sum = likely(header_length == sizeof(*ip)) ? rte_raw_cksum(ip, sizeof(*ip))
							    : rte_raw_cksum(ip, header_length);
	uint32_t hop;

	if (unlikely(sum != 0xffff || stays_on_its_link(ip->src_addr) || stays_on_its_link(ip->dst_addr) ||
		     rte_lpm_lookup(table, rte_be_to_cpu_32(ip->dst_addr), &hop) != 0))
		return NULL;
	uint32_t checksum = ip->hdr_checksum + RTE_BE16(0x0100);

	ip->time_to_live--;
	ip->hdr_checksum = checksum + (checksum >= 0xffff);
	memcpy(ethernet, gateways[hop].macs, sizeof(gateways[hop].macs));
	return &gateways[hop];
}

static __rte_always_inline void route_burst(struct rte_lpm *table, uint16_t port)
{
	struct rte_mbuf *packets[BURST];
	unsigned int received = rte_eth_rx_burst(port, 0, packets, BURST);

	for (unsigned int i = 0; i < received; i++) {
		const struct gateway *gateway = forward(table, packets[i]);

		if (likely(gateway != NULL))
			rte_eth_tx_buffer(gateway->port, 0, buffers[gateway->port], packets[i]);
		else
			rte_pktmbuf_free(packets[i]);
	}
}

int main(int argc, char **argv)
{
	int used = rte_eal_init(argc, argv);

	REQUIRE(used >= 0 && argc - used - 1 <= MAX_ROUTES);
	uint16_t ports = rte_eth_dev_count_avail();
	struct rte_mempool *pool = packed_pool(4096 * ports - 1);
	struct rte_lpm *table = rte_lpm_create("routes", SOCKET_ID_ANY,
		&(struct rte_lpm_config){.max_rules = MAX_ROUTES, .number_tbl8s = 256});

	REQUIRE(table != NULL);
	for (uint16_t port = 0; port < ports; port++)
		start_port(port, pool);
	for (int i = used + 1; i < argc; i++)
		add_route(table, i - used - 1, argv[i]);
	for (;;) {
		for (uint16_t port = 0; port < ports; port++)
			route_burst(table, port);
		for (uint16_t port = 0; port < ports; port++)
			rte_eth_tx_buffer_flush(port, 0, buffers[port]);
	}
}
