/* The work of tables.rs, in C. */
#define ALLOW_EXPERIMENTAL_API
#include "support/bench.h"

#include <pthread.h>
#include <unistd.h>

#include <rte_acl.h>
#include <rte_ether.h>
#include <rte_fib.h>
#include <rte_hash.h>
#include <rte_ip.h>
#include <rte_lpm.h>
#include <rte_lpm6.h>
#include <rte_malloc.h>
#include <rte_mbuf.h>
#include <rte_rcu_qsbr.h>
#include <rte_udp.h>

enum { BURST = 32, PACKETS = 1024, KEYS = 4096, ADDRESSES = 1 << 20, CHANGES = 16 };

static uint32_t scattered(uint32_t index) { return index * 2654435761u; }

static uint32_t mixed(uint32_t index) { return scattered(scattered(index) ^ scattered(index) >> 15); }

struct __attribute__((packed, aligned(2))) frame {
	uint8_t macs[12];
	uint16_t ether_type;
	uint8_t version, service;
	uint16_t length, id, fragment;
	uint8_t ttl, protocol;
	uint16_t checksum;
	uint32_t source, destination;
	uint16_t ports[2], udp[2];
};

struct list {
	struct rte_acl_ctx *acl;
	struct rte_mbuf *packets[PACKETS];
};

RTE_ACL_RULE_DEF(rule, 5);

static void make_list(struct list *list, uint32_t count)
{
	const struct rte_acl_config config = {.num_categories = 1, .num_fields = 5, .defs = {
		{RTE_ACL_FIELD_TYPE_BITMASK, 1, 0, 0, 0}, {RTE_ACL_FIELD_TYPE_MASK, 4, 1, 1, 3},
		{RTE_ACL_FIELD_TYPE_MASK, 4, 2, 2, 7}, {RTE_ACL_FIELD_TYPE_RANGE, 2, 3, 3, 11},
		{RTE_ACL_FIELD_TYPE_RANGE, 2, 4, 3, 13}}};
	char name[16];

	snprintf(name, sizeof(name), "acl%u", count);
	struct rte_mempool *pool = rte_pktmbuf_pool_create(name, PACKETS, 0, 0, RTE_MBUF_DEFAULT_BUF_SIZE, SOCKET_ID_ANY);

	list->acl = rte_acl_create(&(struct rte_acl_param){name, SOCKET_ID_ANY, sizeof(struct rule), count});
	REQUIRE(list->acl != NULL && pool != NULL && rte_pktmbuf_alloc_bulk(pool, list->packets, PACKETS) == 0);
	for (uint32_t i = 0; i < count; i++) {
		uint16_t port = scattered(i) >> 17;
		struct rule rule = {{1, count - i, i + 1}, {
			{{.u64 = IPPROTO_UDP}, {.u64 = 0xff}}, {{.u64 = scattered(i)}, {.u64 = 16 + i % 3 * 8}},
			{{.u64 = scattered(~i)}, {.u64 = 24}}, {{.u64 = 0}, {.u64 = 0xffff}},
			{{.u64 = port}, {.u64 = port + i % 4 * 50}}}};

		REQUIRE(rte_acl_add_rules(list->acl, (struct rte_acl_rule *)&rule, 1) == 0);
	}
	REQUIRE(rte_acl_build(list->acl, &config) == 0);
	for (uint32_t i = 0; i < PACKETS; i++) {
		uint32_t rule = scattered(i) % count;

		*(struct frame *)rte_pktmbuf_prepend(list->packets[i], sizeof(struct frame)) = (struct frame){
			.ether_type = htons(0x0800), .version = 0x45, .length = htons(28), .protocol = IPPROTO_UDP,
			.source = htonl(scattered(rule)), .destination = htonl(scattered(~rule)),
			.ports = {htons(4000), htons(scattered(rule) >> 17)}};
	}
}

/* It checks what a firewall must before it trusts the offsets, as Rust does. */
static __rte_noinline struct done classify(unsigned int count, unsigned int milliseconds)
{
	static struct list lists[2];
	struct list *list = &lists[count > 1000];
	const uint8_t *keys[BURST];
	uint32_t results[BURST];
	uint64_t sum = 0;
	unsigned int next = 0;

	if (list->acl == NULL)
		make_list(list, count);
	TIMED(milliseconds,
		for (unsigned int i = 0; i < BURST; i++) {
			const struct rte_mbuf *packet = list->packets[next + i];
			const struct frame *frame = rte_pktmbuf_mtod(packet, const struct frame *);

			REQUIRE(packet->data_len >= 38 && frame->ether_type == htons(0x0800) && frame->version == 0x45 &&
				(frame->fragment & htons(0x1fff)) == 0 && ntohs(frame->length) - 24u <= packet->pkt_len - 38 &&
				(frame->protocol == IPPROTO_UDP || frame->protocol == IPPROTO_TCP));
			keys[i] = &frame->protocol;
		}
		next = (next + BURST) % PACKETS;
		rte_acl_classify(list->acl, keys, results, BURST, 1);
		for (unsigned int i = 0; i < BURST; i++)
			sum += results[i];
		OPAQUE(sum);
		items += BURST;
	);
}

static struct rte_rcu_qsbr *rcu;
static struct rte_hash *table;
static struct rte_lpm *routes;
static uint32_t keys[2 * KEYS][4], addresses[ADDRESSES];
static uint64_t values[KEYS];
static _Atomic int is_done;

static void change_key(uint32_t index)
{
	if (rte_hash_add_key_data(table, keys[index], values) == 0)
		rte_hash_del_key(table, keys[index]);
}

static void change_route(uint32_t index)
{
	if (rte_lpm_add(routes, scattered(index), 28, 0) == 0)
		rte_lpm_delete(routes, scattered(index), 28);
}

static void *write_until_done(void *change)
{
	for (uint32_t round = 0; !is_done; round++) {
		for (uint32_t i = 0; i < CHANGES; i++)
			((void (*)(uint32_t))change)(KEYS + (round * CHANGES + i) % KEYS);
		usleep(1000);
	}
	return NULL;
}

static struct done beside_writer(void (*change)(uint32_t), struct done (*read)(unsigned int), unsigned int milliseconds)
{
	pthread_t writer;

	is_done = 0;
	REQUIRE(pthread_create(&writer, NULL, write_until_done, change) == 0);
	struct done done = read(milliseconds);

	is_done = 1;
	pthread_join(writer, NULL);
	return done;
}

static __rte_noinline struct done read_keys(unsigned int milliseconds)
{
	const void *pointers[BURST];
	void *found[BURST];
	uint64_t hits, sum = 0;
	unsigned int next = 0;

	TIMED(milliseconds,
		for (unsigned int i = 0; i < BURST; i++)
			pointers[i] = keys[next + i];
		next = (next + BURST) % KEYS;
		rte_hash_lookup_bulk_data(table, pointers, BURST, &hits, found);
		for (unsigned int i = 0; i < BURST; i++)
			sum += hits >> i & 1 ? *(uint64_t *)found[i] : 0;
		OPAQUE(sum);
		rte_rcu_qsbr_quiescent(rcu, 0);
		items += BURST;
	);
}

static void make_table(void)
{
	table = rte_hash_create(&(struct rte_hash_parameters){.name = "flows", .entries = 4 * KEYS, .key_len = 16,
		.extra_flag = RTE_HASH_EXTRA_FLAGS_EXT_TABLE | RTE_HASH_EXTRA_FLAGS_RW_CONCURRENCY_LF});
	REQUIRE(table != NULL && rte_hash_rcu_qsbr_add(table, &(struct rte_hash_rcu_config){.v = rcu}) == 0);
	for (uint32_t i = 0; i < 2 * KEYS; i++) {
		keys[i][0] = scattered(i);
		keys[i][1] = i;
		REQUIRE(i >= KEYS || rte_hash_add_key_data(table, keys[i], &values[i]) == 0);
	}
}

static uint8_t depth(uint32_t index) { return index % 256 == 0 ? 28 : 24 - index % 4 / 3 * 2; }

static void make_routes(void)
{
	routes = rte_lpm_create("routes", SOCKET_ID_ANY, &(struct rte_lpm_config){.max_rules = 2 * KEYS, .number_tbl8s = 8192});
	REQUIRE(routes != NULL && rte_lpm_rcu_qsbr_add(routes, &(struct rte_lpm_rcu_config){.v = rcu}) == 0);
	for (uint32_t i = 0; i < KEYS; i++)
		REQUIRE(rte_lpm_add(routes, scattered(i), depth(i), (uint16_t)i) == 0);
}

static __rte_noinline struct done read_routes(unsigned int milliseconds)
{
	uint32_t hops[BURST];
	uint64_t sum = 0;
	unsigned int next = 0;

	TIMED(milliseconds,
		rte_lpm_lookup_bulk(routes, addresses + next, hops, BURST);
		next = (next + BURST) % KEYS;
		for (unsigned int i = 0; i < BURST; i++)
			sum += hops[i] & RTE_LPM_LOOKUP_SUCCESS ? hops[i] & 0xffffff : 0;
		OPAQUE(sum);
		rte_rcu_qsbr_quiescent(rcu, 0);
		items += BURST;
	);
}

/* rte_lpm would take minutes to fill. */
static __rte_noinline struct done read_fib(unsigned int count, unsigned int milliseconds)
{
	static struct rte_fib *fib;
	uint64_t hops[BURST], sum = 0;
	unsigned int next = 0;

	if (fib == NULL) {
		fib = rte_fib_create("fib", SOCKET_ID_ANY, &(struct rte_fib_conf){.type = RTE_FIB_DIR24_8,
			.max_routes = count, .dir24_8 = {RTE_FIB_DIR24_8_4B, 8192}});
		REQUIRE(fib != NULL);
		for (uint32_t i = 0; i < count; i++)
			REQUIRE(rte_fib_add(fib, scattered(i), depth(i), (uint16_t)i) == 0);
	}
	TIMED(milliseconds,
		rte_fib_lookup_bulk(fib, addresses + next, hops, BURST);
		next = (next + BURST) % ADDRESSES;
		for (unsigned int i = 0; i < BURST; i++)
			sum += hops[i];
		OPAQUE(sum);
		items += BURST;
	);
}

/* A table, and addresses of its routes in random order. */
struct routes {
	void *table, *addresses;
	unsigned int len, next;
};

static __rte_noinline struct done read_lpm4(unsigned int count, unsigned int milliseconds)
{
	static struct routes sizes[2];
	struct routes *own = &sizes[count > KEYS];
	uint32_t hops[BURST];
	uint64_t sum = 0;

	if (own->table == NULL) {
		own->len = count > KEYS ? ADDRESSES : KEYS;
		own->addresses = malloc(own->len * sizeof(uint32_t));
		own->table = rte_lpm_create(count > KEYS ? "large4" : "small4", SOCKET_ID_ANY,
			&(struct rte_lpm_config){.max_rules = count, .number_tbl8s = count + 64});
		REQUIRE(own->table != NULL && own->addresses != NULL);
		for (uint32_t i = 0; i < count; i++)
			REQUIRE(rte_lpm_add(own->table, scattered(i), depth(i), (uint16_t)i) == 0);
		for (uint32_t i = 0; i < own->len; i++)
			((uint32_t *)own->addresses)[i] = scattered(mixed(i) % count);
	}
	const struct rte_lpm *lpm = own->table;
	const uint32_t *wanted = own->addresses;

	TIMED(milliseconds,
		rte_lpm_lookup_bulk(lpm, wanted + own->next, hops, BURST);
		own->next = (own->next + BURST) & (own->len - 1);
		for (unsigned int i = 0; i < BURST; i++)
			sum += hops[i] & RTE_LPM_LOOKUP_SUCCESS ? hops[i] & 0xffffff : 0;
		OPAQUE(sum);
		items += BURST;
	);
}

struct ipv6 {
	uint32_t words[4];
};

static struct ipv6 ipv6_route(uint32_t index)
{
	uint32_t provider = (0x2000 + mixed(index) % 1024) << 16 | (mixed(index) >> 10 & 15);

	return (struct ipv6){{htonl(provider), htonl(mixed(~index))}};
}

/* Addresses are passed as `void *`, since their type differs between releases. */
static __rte_noinline struct done read_lpm6(unsigned int count, unsigned int milliseconds)
{
	static struct routes sizes[2];
	struct routes *own = &sizes[count > KEYS];
	int32_t hops[BURST];
	uint64_t sum = 0;

	if (own->table == NULL) {
		own->len = count > KEYS ? ADDRESSES : KEYS;
		own->addresses = malloc(own->len * sizeof(struct ipv6));
		own->table = rte_lpm6_create(count > KEYS ? "large6" : "small6", SOCKET_ID_ANY,
			&(struct rte_lpm6_config){.max_rules = count, .number_tbl8s = count + 64});
		REQUIRE(own->table != NULL && own->addresses != NULL);
		for (uint32_t i = 0; i < count; i++) {
			struct ipv6 route = ipv6_route(i);

			REQUIRE(rte_lpm6_add(own->table, (void *)&route, (uint8_t[]){48, 48, 44, 40}[i % 4], (uint16_t)i) == 0);
		}
		for (uint32_t i = 0; i < own->len; i++)
			((struct ipv6 *)own->addresses)[i] = ipv6_route(mixed(i) % count);
	}
	TIMED(milliseconds,
		rte_lpm6_lookup_bulk_func(own->table, (void *)((struct ipv6 *)own->addresses + own->next), hops, BURST);
		own->next = (own->next + BURST) & (own->len - 1);
		for (unsigned int i = 0; i < BURST; i++)
			sum += hops[i] < 0 ? 0 : hops[i];
		OPAQUE(sum);
		items += BURST;
	);
}

enum { SHORT_FLOWS = 100000 };

struct key {
	uint32_t words[4];
};

static struct key key(uint32_t index) { return (struct key){{scattered(index), index}}; }

static struct rte_hash *make_flows(const char *name, unsigned int count)
{
	struct rte_hash *flows = rte_hash_create(&(struct rte_hash_parameters){.name = name, .entries = count + SHORT_FLOWS,
		.key_len = sizeof(struct key), .socket_id = SOCKET_ID_ANY});

	REQUIRE(flows != NULL);
	return flows;
}

/* Adds one to the count of packets of each flow that it finds. */
static __rte_always_inline void count_burst(struct rte_hash *flows, uint64_t *packets, uint32_t burst, unsigned int count)
{
	struct key wanted[BURST];
	const void *pointers[BURST];
	int32_t positions[BURST];

	for (unsigned int i = 0; i < BURST; i++) {
		wanted[i] = key((uint64_t)mixed(burst * BURST + i) * count >> 32);
		pointers[i] = &wanted[i];
	}
	rte_hash_lookup_bulk(flows, pointers, BURST, positions);
	for (unsigned int i = 0; i < BURST; i++)
		if (positions[i] >= 0)
			packets[positions[i]]++;
}

/* Unlike the Rust, it keeps no times, and no flow comes or goes. */
static __rte_noinline struct done read_flows(unsigned int count, unsigned int milliseconds)
{
	static struct rte_hash *flows;
	static uint64_t *packets;
	static uint32_t bursts;

	if (flows == NULL) {
		flows = make_flows("traffic", count);
		packets = rte_calloc(NULL, count + SHORT_FLOWS, sizeof(*packets), 0);
		REQUIRE(packets != NULL);
		for (uint32_t i = 0; i < count; i++)
			REQUIRE(rte_hash_add_key(flows, key(i).words) >= 0);
	}
	TIMED(milliseconds,
		count_burst(flows, packets, ++bursts, count);
		items += BURST;
	);
}

/* Its third kind of step is a burst of deletes. */
static struct done longest_step(unsigned int count)
{
	static uint64_t longest;
	const uint32_t bursts = count / BURST;

	if (longest != 0)
		return (struct done){BURST, longest};
	struct rte_hash *flows = make_flows("steps", count);
	uint64_t *packets = rte_calloc(NULL, count + SHORT_FLOWS, sizeof(*packets), 0);
	uint64_t *least = calloc(3 * bursts, sizeof(*least));

	REQUIRE(packets != NULL && least != NULL);
	for (int life = 0; life < 3; life++) {
		for (uint32_t step = 0; step < 3 * bursts; step++) {
			uint32_t kind = step / bursts, first = step % bursts * BURST;
			uint64_t start = rte_rdtsc();

			for (uint32_t i = first; kind == 0 && i < first + BURST; i++)
				REQUIRE(rte_hash_add_key(flows, key(i).words) >= 0);
			if (kind == 1)
				count_burst(flows, packets, step % bursts, count);
			for (uint32_t i = first; kind == 2 && i < first + BURST; i++)
				REQUIRE(rte_hash_del_key(flows, key(i).words) >= 0);
			uint64_t cycles = rte_rdtsc() - start;

			least[step] = life == 0 ? cycles : RTE_MIN(least[step], cycles);
		}
	}
	for (uint32_t step = 0; step < 3 * bursts; step++)
		longest = RTE_MAX(longest, least[step]);
	free(least);
	rte_free(packets);
	rte_hash_free(flows);
	return (struct done){BURST, longest};
}

static struct done run(const char *name, unsigned int size, unsigned int milliseconds)
{
	if (strcmp(name, "acl") == 0)
		return classify(size, milliseconds);
	if (strcmp(name, "lpm4") == 0)
		return read_lpm4(size, milliseconds);
	if (strcmp(name, "lpm6") == 0)
		return read_lpm6(size, milliseconds);
	if (strcmp(name, "flows") == 0)
		return read_flows(size, milliseconds);
	if (strcmp(name, "flow-step") == 0)
		return longest_step(size);
	if (strcmp(name, "big-lpm") == 0)
		return read_fib(size, milliseconds);
	if (strcmp(name, "shared-hash") == 0) {
		if (table == NULL)
			make_table();
		return beside_writer(change_key, read_keys, milliseconds);
	}
	if (strcmp(name, "shared-lpm") == 0) {
		if (routes == NULL)
			make_routes();
		return beside_writer(change_route, read_routes, milliseconds);
	}
	return (struct done){0};
}

int main(int argc, char **argv)
{
	REQUIRE(rte_eal_init(argc, argv) >= 0);
	rcu = rte_zmalloc(NULL, rte_rcu_qsbr_get_memsize(1), RTE_CACHE_LINE_SIZE);
	REQUIRE(rcu != NULL && rte_rcu_qsbr_init(rcu, 1) == 0 && rte_rcu_qsbr_thread_register(rcu, 0) == 0);
	rte_rcu_qsbr_thread_online(rcu, 0);
	for (uint32_t i = 0; i < ADDRESSES; i++)
		addresses[i] = scattered(i);
	return serve(run);
}
