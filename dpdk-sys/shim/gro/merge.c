#include "merge.h"

#include <rte_gro.h>
#include <rte_ip.h>

uint16_t dpdk_rs_gro_merge(struct rte_mbuf **packets, uint16_t count, bool is_ipv6, uint8_t l2_len,
	uint8_t l4_len)
{
	struct rte_gro_param settings = {
		.gro_types = RTE_GRO_TCP_IPV4,
		.max_flow_num = 1,
		.max_item_per_flow = count,
	};
	const uint32_t packet_type = packets[0]->packet_type;

#if DPDK_RS_SINCE(23, 7)
	if (is_ipv6)
		settings.gro_types = RTE_GRO_TCP_IPV6;
#endif
	for (uint16_t i = 0; i < count; i++) {
		packets[i]->packet_type = RTE_PTYPE_L4_TCP | (is_ipv6 ? RTE_PTYPE_L3_IPV6 : RTE_PTYPE_L3_IPV4);
		packets[i]->tx_offload = 0;
		packets[i]->l2_len = l2_len;
		packets[i]->l3_len = is_ipv6 ? sizeof(struct rte_ipv6_hdr) : sizeof(struct rte_ipv4_hdr);
		packets[i]->l4_len = l4_len;
	}
	count = rte_gro_reassemble_burst(packets, count, &settings);
	for (uint16_t i = 0; i < count; i++) {
		packets[i]->packet_type = packet_type;
		packets[i]->tx_offload = 0;
	}
	return count;
}
