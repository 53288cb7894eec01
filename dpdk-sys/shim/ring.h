/* Rings. */
#pragma once

#include "compat.h"

#include <rte_ring.h>
#include <rte_ring_elem.h>

/* Where the inlined Rust finds each end's head and tail, and the slots. */
static const size_t DPDK_RS_RING_PROD_OFFSET = offsetof(struct rte_ring, prod);
static const size_t DPDK_RS_RING_CONS_OFFSET = offsetof(struct rte_ring, cons);
static const size_t DPDK_RS_RING_SIZEOF = sizeof(struct rte_ring);

/* For rings whose items are the size of a pointer. */
unsigned int dpdk_rs_ring_enqueue_burst(struct rte_ring *ring, void *const *items, unsigned int count);
unsigned int dpdk_rs_ring_dequeue_burst(struct rte_ring *ring, void **items, unsigned int count);

/* For items whose size is a multiple of 4. With `bulk` they move all `count` or none. */
unsigned int dpdk_rs_ring_enqueue_elem(struct rte_ring *ring, const void *items, unsigned int size,
	unsigned int count, bool bulk, bool shared);
unsigned int dpdk_rs_ring_dequeue_elem(struct rte_ring *ring, void *items, unsigned int size,
	unsigned int count, bool bulk, bool shared);
