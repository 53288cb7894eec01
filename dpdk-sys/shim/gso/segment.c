#include "segment.h"

#include <rte_ethdev.h>
#include <rte_gso.h>
#include <rte_ip.h>
#include <rte_tcp.h>

int dpdk_rs_gso_cut(struct rte_mbuf *packet, uint16_t step, struct rte_mempool *pool,
	struct rte_mbuf **pieces, uint16_t room)
{
	const struct rte_gso_ctx context = {
		.direct_pool = pool,
		.indirect_pool = pool,
		.gso_types = DPDK_RS_OFFLOAD(TX_OFFLOAD_TCP_TSO),
		.gso_size = sizeof(struct rte_ipv4_hdr) + sizeof(struct rte_tcp_hdr) + step,
	};
	const uint64_t flags = packet->ol_flags;

	packet->ol_flags = DPDK_RS_PACKET(TX_IPV4) | DPDK_RS_PACKET(TX_TCP_SEG);
	packet->tx_offload = 0;
	packet->l3_len = sizeof(struct rte_ipv4_hdr);
	packet->l4_len = sizeof(struct rte_tcp_hdr);
	int count = rte_gso_segment(packet, &context, pieces, room);
	packet->ol_flags = flags;
	packet->tx_offload = 0;
	return count;
}
