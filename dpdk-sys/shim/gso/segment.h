/* librte_gso, as a way to cut a packet with no copy. */
#pragma once

#include "../mbuf.h"

/*
 * Cuts what follows 20 bytes of IPv4 and 20 of TCP into pieces of `step` bytes, each behind a
 * segment with a copy of those headers. Gives their number, or -errno. `packet` stays the caller's.
 */
int dpdk_rs_gso_cut(struct rte_mbuf *packet, uint16_t step, struct rte_mempool *pool,
	struct rte_mbuf **pieces, uint16_t room);
