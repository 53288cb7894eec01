/* The C side of ci/bench: the same loops as loops.rs, written for speed. */
#include "support/bench.h"

#include <rte_ethdev.h>
#include <rte_hash.h>
#include <rte_ip.h>
#include <rte_lpm.h>
#include <rte_mbuf.h>
#include <rte_ring.h>

#define BURST 32
#define TABLE_KEYS 4096
#define FRAME_LEN 64

static struct rte_mempool *pool;
static uint16_t null_port, ring_port;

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

static __rte_always_inline struct done swap_macs(uint16_t port, const uint16_t size, unsigned int milliseconds)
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

static __rte_noinline struct done swap(uint16_t port, unsigned int size, unsigned int milliseconds)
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

static __rte_noinline struct done alloc_single(struct rte_mempool *from, unsigned int milliseconds)
{
	TIMED(milliseconds,
		struct rte_mbuf *packet = rte_pktmbuf_alloc(from);

		REQUIRE(packet != NULL);
		OPAQUE(packet);
		rte_pktmbuf_free(packet);
		items++;
	);
}

static __rte_noinline struct done alloc_bulk(struct rte_mempool *from, unsigned int milliseconds)
{
	struct rte_mbuf *packets[BURST];

	TIMED(milliseconds,
		REQUIRE(rte_pktmbuf_alloc_bulk(from, packets, BURST) == 0);
		OPAQUE(packets);
		rte_pktmbuf_free_bulk(packets, BURST);
		items += BURST;
	);
}

static __rte_always_inline struct done ring_bursts(const bool single, unsigned int milliseconds)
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

static __rte_noinline struct done ring_single(unsigned int milliseconds) { return ring_bursts(true, milliseconds); }

static __rte_noinline struct done ring_multi(unsigned int milliseconds) { return ring_bursts(false, milliseconds); }

/* Spread over all 32 bits. */
static uint32_t scattered(uint32_t index) { return index * 2654435761u; }

static __rte_noinline struct done hash_look_up(unsigned int milliseconds)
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

static __rte_noinline struct done lpm_look_up(unsigned int milliseconds)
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

static __rte_noinline struct done checksum(size_t length, unsigned int milliseconds)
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

static struct done run(const char *name, unsigned int size, unsigned int milliseconds)
{
	/* C checks nothing as it sends, so "checked" is the same loop. */
	if (strcmp(name, "checked-null") == 0)
		return swap(null_port, size, milliseconds);
	if (strcmp(name, "swap-ring") == 0 || strcmp(name, "checked-ring") == 0)
		return swap(ring_port, size, milliseconds);
	if (strcmp(name, "alloc") == 0)
		return size == 1 ? alloc_single(pool, milliseconds) : alloc_bulk(pool, milliseconds);
	if (strcmp(name, "ring-single") == 0)
		return ring_single(milliseconds);
	if (strcmp(name, "ring-multi") == 0)
		return ring_multi(milliseconds);
	if (strcmp(name, "hash") == 0)
		return hash_look_up(milliseconds);
	if (strcmp(name, "lpm") == 0)
		return lpm_look_up(milliseconds);
	if (strcmp(name, "checksum") == 0)
		return checksum(size, milliseconds);
	return (struct done){0};
}

int main(int argc, char **argv)
{
	REQUIRE(rte_eal_init(argc, argv) >= 0);
	pool = packed_pool(8191);
	null_port = start_port("net_null0");
	ring_port = start_port("net_ring0");
	prime(ring_port);
	return serve(run);
}
