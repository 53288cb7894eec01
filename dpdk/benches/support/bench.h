/*
 * What the C sides of `ci/bench library` share. mod.rs is the same for the Rust sides.
 * A program reads lines of `LOOP SIZE MILLISECONDS`, and answers each with `ITEMS SECONDS`.
 */
#pragma once

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <rte_cycles.h>
#include <rte_eal.h>
#include <rte_mbuf.h>

#define STEPS_PER_LOOK 256

#define REQUIRE(condition) \
	do { if (!(condition)) rte_exit(EXIT_FAILURE, "failed: %s\n", #condition); } while (0)

/* Rust's black_box. */
#define OPAQUE(value) __asm__ volatile("" : "+m"(value) : : "memory")

/* What a loop did in its turn. */
struct done {
	uint64_t items, cycles;
};

/* Repeats the statements, which add to `items`, and returns a `struct done`. */
#define TIMED(milliseconds, ...) do { \
	uint64_t items = 0, start = rte_rdtsc(), span = rte_get_tsc_hz() / 1000 * (milliseconds), now; \
	do { \
		for (int step = 0; step < STEPS_PER_LOOK; step++) { __VA_ARGS__ } \
	} while ((now = rte_rdtsc()) - start < span); \
	return (struct done){items, now - start}; \
} while (0)

/* Laid out as on hugepages: with a page for each mbuf, cache misses would hide every difference. */
static inline struct rte_mempool *packed_pool(unsigned int count)
{
	struct rte_mempool *pool = rte_mempool_create("pool", count,
		sizeof(struct rte_mbuf) + RTE_MBUF_DEFAULT_BUF_SIZE, 256, sizeof(struct rte_pktmbuf_pool_private),
		rte_pktmbuf_pool_init, NULL, rte_pktmbuf_init, NULL, SOCKET_ID_ANY, MEMPOOL_F_NO_IOVA_CONTIG);

	REQUIRE(pool != NULL);
	return pool;
}

/* Answers requests until the input ends. `run` gives no items for a name that it does not know. */
static inline int serve(struct done (*run)(const char *name, unsigned int size, unsigned int milliseconds))
{
	char name[32];
	unsigned int size, milliseconds;

	while (scanf("%31s %u %u", name, &size, &milliseconds) == 3) {
		struct done done = run(name, size, milliseconds);

		REQUIRE(done.items > 0);
		printf("%" PRIu64 " %.9f\n", done.items, (double)done.cycles / rte_get_tsc_hz());
		fflush(stdout);
	}
	return 0;
}
