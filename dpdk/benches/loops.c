/*
 * The C side of ci/bench: the same loops as loops.rs, written for speed.
 * Reads lines of `LOOP SIZE MILLISECONDS`, and answers each with items (or bytes) a second.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <rte_cycles.h>
#include <rte_eal.h>
#include <rte_ethdev.h>
#include <rte_hash.h>
#include <rte_ip.h>
#include <rte_lpm.h>
#include <rte_mbuf.h>
#include <rte_ring.h>

#define BURST 32
#define STEPS_PER_LOOK 256
#define TABLE_KEYS 4096
#define FRAME_LEN 64

#define REQUIRE(condition) \
	do { if (!(condition)) rte_exit(EXIT_FAILURE, "failed: %s\n", #condition); } while (0)

/* Rust's black_box. */
#define OPAQUE(value) __asm__ volatile("" : "+m"(value) : : "memory")

/* Repeats the statements, which add to `items`, and returns the rate. */
#define TIMED(milliseconds, ...) do { \
	uint64_t items = 0, start = rte_rdtsc(), span = rte_get_tsc_hz() / 1000 * (milliseconds), now; \
	do { \
		for (int step = 0; step < STEPS_PER_LOOK; step++) { __VA_ARGS__ } \
	} while ((now = rte_rdtsc()) - start < span); \
	return (double)items * rte_get_tsc_hz() / (now - start); \
} while (0)

static struct rte_mempool *pool;

static uint16_t start_port(const char *name)
{
	struct rte_eth_conf conf = {0};
	uint16_t port;

	REQUIRE(rte_dev_probe(name) == 0 && rte_eth_dev_get_port_by_name(name, &port) == 0);
	REQUIRE(rte_eth_dev_configure(port, 1, 1, &conf) == 0);
	REQUIRE(rte_eth_rx_queue_setup(port, 0, 512, SOCKET_ID_ANY, NULL, pool) == 0);
	REQUIRE(rte_eth_tx_queue_setup(port, 0, 1024, SOCKET_ID_ANY, NULL) == 0);
	REQUIRE(rte_eth_dev_start(port) == 0);
	return port;
}

/* Gives a loopback port the packets that go round it. */
static void prime(uint16_t port)
{
	struct rte_mbuf *packets[2 * BURST];

	REQUIRE(rte_pktmbuf_alloc_bulk(pool, packets, RTE_DIM(packets)) == 0);
	for (unsigned int i = 0; i < RTE_DIM(packets); i++)
		rte_pktmbuf_append(packets[i], FRAME_LEN);
	REQUIRE(rte_eth_tx_burst(port, 0, packets, RTE_DIM(packets)) == RTE_DIM(packets));
}

struct frame {
	uint8_t *bytes;
	uint16_t length;
};

static __rte_always_inline struct frame frame_of(struct rte_mbuf *packet)
{
	return (struct frame){rte_pktmbuf_mtod(packet, uint8_t *), packet->data_len};
}

static __rte_always_inline void swap_in(struct frame frame)
{
	uint64_t destination, source;

	if (unlikely(frame.length < 12))
		return;
	memcpy(&destination, frame.bytes, 8);
	memcpy(&source, frame.bytes + 4, 8);
	memcpy(frame.bytes + 4, &(uint64_t){destination << 16}, 8);
	memcpy(frame.bytes, &(uint32_t){source >> 16}, 4);
	memcpy(frame.bytes + 4, &(uint16_t){source >> 48}, 2);
}

static __rte_always_inline double swap_macs(uint16_t port, const uint16_t size, unsigned int milliseconds)
{
	struct rte_mbuf *packets[BURST];

	TIMED(milliseconds,
		uint16_t received = rte_eth_rx_burst(port, 0, packets, size);

		if (received > size)
			__builtin_unreachable();
		unsigned int i = 0;

		/* Four are found before any is written, so that the pointer chases overlap. */
		for (; i + 4 <= received; i += 4) {
			struct frame a = frame_of(packets[i]), b = frame_of(packets[i + 1]);
			struct frame c = frame_of(packets[i + 2]), d = frame_of(packets[i + 3]);

			swap_in(a), swap_in(b), swap_in(c), swap_in(d);
		}
		for (; i < received; i++)
			swap_in(frame_of(packets[i]));
		uint16_t sent = rte_eth_tx_burst(port, 0, packets, received);

		if (unlikely(sent < received))
			rte_pktmbuf_free_bulk(packets + sent, received - sent);
		items += sent;
	);
}

static __rte_noinline double swap(uint16_t port, unsigned int size, unsigned int milliseconds)
{
	switch (size) {
	case 1:
		return swap_macs(port, 1, milliseconds);
	case 8:
		return swap_macs(port, 8, milliseconds);
	default:
		return swap_macs(port, BURST, milliseconds);
	}
}

static __rte_noinline double alloc_single(struct rte_mempool *from, unsigned int milliseconds)
{
	TIMED(milliseconds,
		struct rte_mbuf *packet = rte_pktmbuf_alloc(from);

		REQUIRE(packet != NULL);
		OPAQUE(packet);
		rte_pktmbuf_free(packet);
		items++;
	);
}

static __rte_noinline double alloc_bulk(struct rte_mempool *from, unsigned int milliseconds)
{
	struct rte_mbuf *packets[BURST];

	TIMED(milliseconds,
		REQUIRE(rte_pktmbuf_alloc_bulk(from, packets, BURST) == 0);
		OPAQUE(packets);
		rte_pktmbuf_free_bulk(packets, BURST);
		items += BURST;
	);
}

static __rte_always_inline double ring_bursts(const bool single, unsigned int milliseconds)
{
	static struct rte_ring *rings[2];
	static struct rte_mbuf *packets[BURST];

	if (rings[single] == NULL) {
		unsigned int flags = RING_F_EXACT_SZ | (single ? RING_F_SP_ENQ | RING_F_SC_DEQ : 0);

		rings[single] = rte_ring_create(single ? "single" : "multi", 1023, SOCKET_ID_ANY, flags);
		REQUIRE(rings[single] != NULL && rte_pktmbuf_alloc_bulk(pool, packets, BURST) == 0);
	}
	struct rte_ring *ring = rings[single];
	void **objects = (void **)packets;
	unsigned int held = BURST;

	TIMED(milliseconds,
		held -= single ? rte_ring_sp_enqueue_burst(ring, objects, held, NULL)
			: rte_ring_mp_enqueue_burst(ring, objects, held, NULL);
		OPAQUE(packets);
		held += single ? rte_ring_sc_dequeue_burst(ring, objects + held, BURST - held, NULL)
			: rte_ring_mc_dequeue_burst(ring, objects + held, BURST - held, NULL);
		items += held;
	);
}

static __rte_noinline double ring_single(unsigned int milliseconds) { return ring_bursts(true, milliseconds); }

static __rte_noinline double ring_multi(unsigned int milliseconds) { return ring_bursts(false, milliseconds); }

/* Spread over all 32 bits. */
static uint32_t scattered(uint32_t index) { return index * 2654435761u; }

static __rte_noinline double hash_look_up(unsigned int milliseconds)
{
	static struct rte_hash *table;
	static uint32_t keys[TABLE_KEYS][4];

	if (table == NULL) {
		table = rte_hash_create(&(struct rte_hash_parameters){
			.name = "flows", .entries = 2 * TABLE_KEYS, .key_len = sizeof(keys[0]),
			.extra_flag = RTE_HASH_EXTRA_FLAGS_EXT_TABLE});
		REQUIRE(table != NULL);
		for (uintptr_t i = 0; i < TABLE_KEYS; i++) {
			keys[i][0] = scattered(i);
			keys[i][1] = i;
			REQUIRE(rte_hash_add_key_data(table, keys[i], (void *)i) == 0);
		}
	}
	const void *pointers[BURST];
	void *values[BURST];
	uint64_t hits, sum = 0;
	unsigned int next = 0;

	TIMED(milliseconds,
		for (unsigned int i = 0; i < BURST; i++)
			pointers[i] = keys[next + i];
		next = (next + BURST) % TABLE_KEYS;
		rte_hash_lookup_bulk_data(table, pointers, BURST, &hits, values);
		for (unsigned int i = 0; i < BURST; i++)
			sum += hits >> i & 1 ? (uintptr_t)values[i] : 0;
		OPAQUE(sum);
		items += BURST;
	);
}

static __rte_noinline double lpm_look_up(unsigned int milliseconds)
{
	static struct rte_lpm *routes;
	static uint32_t addresses[TABLE_KEYS];

	if (routes == NULL) {
		routes = rte_lpm_create("routes", SOCKET_ID_ANY,
			&(struct rte_lpm_config){.max_rules = TABLE_KEYS, .number_tbl8s = 1024});
		REQUIRE(routes != NULL);
		for (uint32_t i = 0; i < TABLE_KEYS; i++) {
			addresses[i] = scattered(i);
			REQUIRE(rte_lpm_add(routes, addresses[i], i % 8 == 0 ? 28 : 24, i) == 0);
		}
	}
	uint32_t hops[BURST];
	uint64_t sum = 0;
	unsigned int next = 0;

	TIMED(milliseconds,
		rte_lpm_lookup_bulk(routes, addresses + next, hops, BURST);
		next = (next + BURST) % TABLE_KEYS;
		for (unsigned int i = 0; i < BURST; i++)
			sum += hops[i] & RTE_LPM_LOOKUP_SUCCESS ? hops[i] & 0xffffff : 0;
		OPAQUE(sum);
		items += BURST;
	);
}

static __rte_noinline double checksum(size_t length, unsigned int milliseconds)
{
	static uint8_t buffer[9216] __rte_cache_aligned;
	/* Where an ICMP message starts in a frame. */
	const uint8_t *bytes = buffer + 34;

	for (size_t i = 0; i < sizeof(buffer); i++)
		buffer[i] = i;
	TIMED(milliseconds,
		OPAQUE(bytes);
		OPAQUE(length);
		uint16_t sum = rte_raw_cksum(bytes, length);

		OPAQUE(sum);
		items += length;
	);
}

int main(int argc, char **argv)
{
	char name[32];
	unsigned int size, milliseconds;

	REQUIRE(rte_eal_init(argc, argv) >= 0);
	/* Packed, as on hugepages: with a page for each mbuf, cache misses would hide every difference. */
	pool = rte_mempool_create("pool", 8191, sizeof(struct rte_mbuf) + RTE_MBUF_DEFAULT_BUF_SIZE, 256,
		sizeof(struct rte_pktmbuf_pool_private), rte_pktmbuf_pool_init, NULL, rte_pktmbuf_init, NULL,
		SOCKET_ID_ANY, MEMPOOL_F_NO_IOVA_CONTIG);
	REQUIRE(pool != NULL);
	uint16_t null = start_port("net_null0"), ring = start_port("net_ring0");

	prime(ring);
	while (scanf("%31s %u %u", name, &size, &milliseconds) == 3) {
		double rate = 0;

		/* C checks nothing as it sends, so "checked" is the same loop. */
		if (strcmp(name, "swap-null") == 0 || strcmp(name, "checked-null") == 0)
			rate = swap(null, size, milliseconds);
		else if (strcmp(name, "swap-ring") == 0 || strcmp(name, "checked-ring") == 0)
			rate = swap(ring, size, milliseconds);
		else if (strcmp(name, "alloc") == 0)
			rate = size == 1 ? alloc_single(pool, milliseconds) : alloc_bulk(pool, milliseconds);
		else if (strcmp(name, "ring-single") == 0)
			rate = ring_single(milliseconds);
		else if (strcmp(name, "ring-multi") == 0)
			rate = ring_multi(milliseconds);
		else if (strcmp(name, "hash") == 0)
			rate = hash_look_up(milliseconds);
		else if (strcmp(name, "lpm") == 0)
			rate = lpm_look_up(milliseconds);
		else if (strcmp(name, "checksum") == 0)
			rate = checksum(size, milliseconds);
		REQUIRE(rate > 0);
		printf("%f\n", rate);
		fflush(stdout);
	}
	return 0;
}
