/* The same work on packets as packets.rs, with the same checks, written for speed. */
#include "support/bench.h"

#include <rte_ethdev.h>
#include <rte_ip.h>
#include <rte_ip_frag.h>
#include <rte_tcp.h>
#include <rte_udp.h>

#define BURST 32
#define ETHERNET sizeof(struct rte_ether_hdr)

static struct rte_mempool *pool;
static struct rte_mbuf *mixed[BURST], *ipv4[BURST], *datagram;
static struct rte_ip_frag_tbl *table;
static uint16_t port;

/* In turn: UDP, TCP, UDP with a VLAN tag, and TCP, which is over IPv6 if `has_ipv6`. */
static struct rte_mbuf *frame(uint8_t index, bool has_ipv6, uint16_t payload)
{
	struct rte_mbuf *packet = rte_pktmbuf_alloc(pool);
	bool is_udp = index % 2 == 0, is_ipv6 = has_ipv6 && index % 4 == 3;
	uint16_t link = ETHERNET + (index % 4 == 2 ? 4 : 0), network = is_ipv6 ? 40 : 20;
	uint16_t transport = (is_udp ? 8 : 20) + payload, all = link + network + transport;
	uint8_t *bytes = memset(rte_pktmbuf_append(packet, all), 0, all);
	uint8_t protocol = is_udp ? IPPROTO_UDP : IPPROTO_TCP;

	memcpy(bytes + 12, "\x81\x00\x00\x07", link - ETHERNET);
	memcpy(bytes + link - 2, is_ipv6 ? "\x86\xdd" : "\x08\x00", 2);
	if (is_ipv6) {
		*(struct rte_ipv6_hdr *)(bytes + link) = (struct rte_ipv6_hdr){
			.vtc_flow = RTE_BE32(6 << 28), .payload_len = htons(transport), .proto = protocol};
	} else {
		struct rte_ipv4_hdr *ip = (void *)(bytes + link);

		*ip = (struct rte_ipv4_hdr){.version_ihl = 0x45, .total_length = htons(network + transport),
			.packet_id = RTE_BE16(1), .next_proto_id = protocol, .src_addr = index};
		ip->hdr_checksum = rte_ipv4_cksum(ip);
	}
	if (is_udp)
		*(struct rte_udp_hdr *)(bytes + link + network) =
			(struct rte_udp_hdr){.dgram_len = htons(transport), .dgram_cksum = 1};
	else
		*(struct rte_tcp_hdr *)(bytes + link + network) = (struct rte_tcp_hdr){.data_off = 0x50};
	return packet;
}

struct layers {
	struct rte_ipv4_hdr *v4;
	struct rte_ipv6_hdr *v6;
	/* NULL unless it is TCP or UDP, and no fragment. */
	uint8_t *transport;
	uint8_t protocol;
};

static __rte_always_inline bool find_transport(struct layers *found, uint8_t *at, uint32_t len)
{
	if (found->protocol == IPPROTO_UDP) {
		if (unlikely(len < 8))
			return false;
		uint16_t claimed = ntohs(((struct rte_udp_hdr *)at)->dgram_len);

		found->transport = at;
		return likely(claimed >= 8 && claimed <= len);
	}
	if (likely(found->protocol == IPPROTO_TCP)) {
		if (unlikely(len < 20))
			return false;
		uint32_t header = (((struct rte_tcp_hdr *)at)->data_off >> 4) * 4;

		found->transport = at;
		return likely(header >= 20 && header <= len);
	}
	return true;
}

/* It leaves chains and IPv6's extension headers alone, which the Rust does not. */
static __rte_always_inline bool parse(struct rte_mbuf *packet, struct layers *found)
{
	uint8_t *bytes = rte_pktmbuf_mtod(packet, uint8_t *);
	uint32_t len = packet->data_len, at = ETHERNET;
	uint16_t type;

	*found = (struct layers){0};
	if (unlikely(packet->nb_segs != 1))
		return false;
	for (;; at += 4) {
		if (unlikely(len < at))
			return false;
		memcpy(&type, bytes + at - 2, 2);
		if (type == RTE_BE16(RTE_ETHER_TYPE_IPV4)) {
			struct rte_ipv4_hdr *ip = found->v4 = (void *)(bytes + at);

			if (unlikely(len < at + 20 || ip->version_ihl < 0x45 || ip->version_ihl > 0x4f))
				return false;
			uint32_t header = (ip->version_ihl & 0xf) * 4, total = ntohs(ip->total_length);

			if (unlikely(total < header || at + total > len))
				return false;
			found->protocol = ip->next_proto_id;
			return unlikely(ip->fragment_offset & RTE_BE16(0x3fff)) ||
				find_transport(found, bytes + at + header, total - header);
		}
		if (type == RTE_BE16(RTE_ETHER_TYPE_IPV6)) {
			struct rte_ipv6_hdr *ip = found->v6 = (void *)(bytes + at);

			if (unlikely(len < at + 40 || bytes[at] >> 4 != 6 || at + 40 + ntohs(ip->payload_len) > len))
				return false;
			found->protocol = ip->proto;
			return find_transport(found, bytes + at + 40, ntohs(ip->payload_len));
		}
		if (unlikely(type != RTE_BE16(RTE_ETHER_TYPE_VLAN) && type != RTE_BE16(RTE_ETHER_TYPE_QINQ)))
			return false;
	}
}

static __rte_always_inline bool five_tuple(struct rte_mbuf *packet)
{
	struct { uint8_t source[16], destination[16], ports[4]; uint32_t kind; } flow = {0};
	struct layers found;

	if (!parse(packet, &found))
		return false;
	if (found.v4) {
		memcpy(flow.source, &found.v4->src_addr, 4);
		memcpy(flow.destination, &found.v4->dst_addr, 4);
	} else {
		memcpy(flow.source, &found.v6->src_addr, 16);
		memcpy(flow.destination, &found.v6->dst_addr, 16);
	}
	if (found.transport)
		memcpy(flow.ports, found.transport, 4);
	flow.kind = (found.v4 ? 4 : 6) << 8 | found.protocol;
	OPAQUE(flow);
	return true;
}

static __rte_always_inline uint16_t adjusted(uint16_t checksum, uint64_t change)
{
	uint64_t sum = (uint16_t)~checksum + change;
	uint32_t half = (sum + (sum << 32 | sum >> 32)) >> 32;

	return ~((half + (half << 16 | half >> 16)) >> 16);
}

static __rte_always_inline bool set_source(struct rte_mbuf *packet, rte_be32_t address)
{
	struct layers found;

	if (!parse(packet, &found) || !found.v4)
		return false;
	uint64_t change = (uint64_t)address + ~found.v4->src_addr;
	struct rte_udp_hdr *udp = (void *)found.transport;
	struct rte_tcp_hdr *tcp = (void *)found.transport;

	found.v4->src_addr = address;
	found.v4->hdr_checksum = adjusted(found.v4->hdr_checksum, change);
	if (tcp && found.protocol == IPPROTO_TCP)
		tcp->cksum = adjusted(tcp->cksum, change);
	else if (udp && udp->dgram_cksum != 0)
		udp->dgram_cksum = adjusted(udp->dgram_cksum, change) ?: 0xffff;
	return true;
}

/* As DPDK's multicast sample does without clones, but with no atomic update. */
static __rte_always_inline unsigned int fan_out(const struct rte_ether_hdr *ethernet)
{
	struct rte_mbuf *input[8], *output[BURST];
	uint16_t count = rte_eth_rx_burst(port, 0, input, RTE_DIM(input));

	for (unsigned int i = 0; i < count; i++) {
		for (struct rte_mbuf *segment = input[i]; segment; segment = segment->next)
			rte_mbuf_refcnt_set(segment, 4);
		for (unsigned int copy = 0; copy < 4; copy++) {
			struct rte_mbuf *header = output[4 * i + copy] = rte_pktmbuf_alloc(pool);

			REQUIRE(header != NULL);
			memcpy(rte_pktmbuf_prepend(header, ETHERNET), ethernet, ETHERNET);
			header->next = input[i];
			header->nb_segs += input[i]->nb_segs;
			header->pkt_len += input[i]->pkt_len;
		}
	}
	return rte_eth_tx_burst(port, 0, output, 4 * count) / 4;
}

static __rte_always_inline struct rte_ipv4_hdr *ip_of(struct rte_mbuf *packet)
{
	return rte_pktmbuf_mtod_offset(packet, struct rte_ipv4_hdr *, ETHERNET);
}

static unsigned int reassemble(struct rte_ip_frag_death_row *dead, uint64_t now)
{
	struct rte_mbuf *packet = rte_pktmbuf_alloc(pool), *fragments[8];
	const void *bytes = rte_pktmbuf_mtod(datagram, void *);
	struct layers found;
	unsigned int done = 0;

	REQUIRE(packet != NULL);
	memcpy(rte_pktmbuf_append(packet, datagram->data_len), bytes, datagram->data_len);
	REQUIRE(parse(packet, &found));
	rte_pktmbuf_adj(packet, ETHERNET);
	int count = rte_ipv4_fragment_packet(packet, fragments, RTE_DIM(fragments), 576, pool, pool);

	rte_pktmbuf_free(packet);
	for (int i = 0; i < count; i++) {
		memcpy(rte_pktmbuf_prepend(fragments[i], ETHERNET), bytes, ETHERNET);
		ip_of(fragments[i])->hdr_checksum = rte_ipv4_cksum(ip_of(fragments[i]));
		/* The copy stands for the wire. */
		packet = rte_pktmbuf_copy(fragments[i], pool, 0, UINT32_MAX);
		rte_pktmbuf_free(fragments[i]);
		REQUIRE(packet != NULL && parse(packet, &found) && rte_raw_cksum(found.v4, 20) == 0xffff);
		packet->l2_len = ETHERNET;
		packet->l3_len = 20;
		packet = rte_ipv4_frag_reassemble_packet(table, dead, packet, now, found.v4);
		if (packet != NULL) {
			ip_of(packet)->hdr_checksum = rte_ipv4_cksum(ip_of(packet));
			rte_pktmbuf_free(packet);
			done++;
		}
	}
	if (dead->cnt != 0)
		rte_ip_frag_free_death_row(dead, 0);
	return done;
}

static struct done run(const char *name, unsigned int size, unsigned int milliseconds)
{
	static struct rte_ip_frag_death_row dead;
	struct rte_ether_hdr ethernet = {.ether_type = RTE_BE16(RTE_ETHER_TYPE_IPV4)};
	uint64_t started = rte_rdtsc();
	uint32_t address = 0;

	(void)size;
	OPAQUE(ethernet);
	if (strcmp(name, "five-tuple") == 0)
		TIMED(milliseconds, for (int i = 0; i < BURST; i++) items += five_tuple(mixed[i]););
	if (strcmp(name, "rewrite") == 0)
		TIMED(milliseconds,
			address++;
			for (int i = 0; i < BURST; i++)
				items += set_source(ipv4[i], htonl(address));
		);
	if (strcmp(name, "fan-out") == 0)
		TIMED(milliseconds, items += fan_out(&ethernet););
	if (strcmp(name, "reassemble") == 0)
		TIMED(milliseconds, items += reassemble(&dead, started););
	return (struct done){0};
}

int main(int argc, char **argv)
{
	struct rte_eth_conf conf = {0};

	REQUIRE(rte_eal_init(argc, argv) >= 0);
	pool = packed_pool(8191);
	for (uint8_t i = 0; i < BURST; i++) {
		mixed[i] = frame(i, true, 18);
		ipv4[i] = frame(i, false, 18);
	}
	datagram = frame(0, false, 2000 - 20 - 8);
	table = rte_ip_frag_table_create(64, 4, 256, 30 * rte_get_tsc_hz(), SOCKET_ID_ANY);
	REQUIRE(table != NULL);
	REQUIRE(rte_dev_probe("net_null0,size=1500") == 0);
	REQUIRE(rte_eth_dev_get_port_by_name("net_null0", &port) == 0);
	REQUIRE(rte_eth_dev_configure(port, 1, 1, &conf) == 0);
	REQUIRE(rte_eth_rx_queue_setup(port, 0, 512, SOCKET_ID_ANY, NULL, pool) == 0);
	REQUIRE(rte_eth_tx_queue_setup(port, 0, 1024, SOCKET_ID_ANY, NULL) == 0);
	REQUIRE(rte_eth_dev_start(port) == 0);
	return serve(run);
}
