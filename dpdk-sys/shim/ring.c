#include "ring.h"

_Static_assert(offsetof(struct rte_ring_headtail, head) == 0 && offsetof(struct rte_ring_headtail, tail) == 4 &&
	sizeof(((struct rte_ring_headtail *)0)->tail) == 4, "rte_ring_headtail has changed");

unsigned int dpdk_rs_ring_enqueue_burst(struct rte_ring *ring, void *const *items, unsigned int count)
{
	return rte_ring_enqueue_burst(ring, items, count, NULL);
}

unsigned int dpdk_rs_ring_dequeue_burst(struct rte_ring *ring, void **items, unsigned int count)
{
	return rte_ring_dequeue_burst(ring, items, count, NULL);
}

#define MOVE(verb, many, single) (shared ? \
	(bulk ? rte_ring_##many##_##verb##_bulk_elem : rte_ring_##many##_##verb##_burst_elem) : \
	(bulk ? rte_ring_##single##_##verb##_bulk_elem : rte_ring_##single##_##verb##_burst_elem))

unsigned int dpdk_rs_ring_enqueue_elem(struct rte_ring *ring, const void *items, unsigned int size,
	unsigned int count, bool bulk, bool shared)
{
	return MOVE(enqueue, mp, sp)(ring, items, size, count, NULL);
}

unsigned int dpdk_rs_ring_dequeue_elem(struct rte_ring *ring, void *items, unsigned int size,
	unsigned int count, bool bulk, bool shared)
{
	return MOVE(dequeue, mc, sc)(ring, items, size, count, NULL);
}
