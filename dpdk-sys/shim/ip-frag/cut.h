/* librte_ip_frag, as a way to cut a packet with no copy. */
#pragma once

#include "../mbuf.h"

/*
 * Cuts what follows a 20-byte IPv4 header into pieces of `step` bytes, a multiple of 8, each behind
 * a segment with a copy of that header. Gives their number, or -errno. `packet` stays the caller's.
 */
int dpdk_rs_ip_frag_cut(struct rte_mbuf *packet, uint16_t step, struct rte_mempool *pool,
	struct rte_mbuf **pieces, uint16_t room);
