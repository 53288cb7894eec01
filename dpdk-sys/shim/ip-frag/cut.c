#include "cut.h"

#include <rte_ip.h>
#include <rte_ip_frag.h>

int dpdk_rs_ip_frag_cut(struct rte_mbuf *packet, uint16_t step, struct rte_mempool *pool,
	struct rte_mbuf **pieces, uint16_t room)
{
	return rte_ipv4_fragment_packet(packet, pieces, room, sizeof(struct rte_ipv4_hdr) + step, pool, pool);
}
