/* The rules of flow.rs as a C programmer writes them, and a comparison with what Rust has built. */
#include <string.h>

#include <rte_ethdev.h>
#include <rte_flow.h>

#define BE16 RTE_BE16
#define BE32 RTE_BE32
#define ALL_ONES { 0xff, 0xff, 0xff, 0xff, 0xff, 0xff }
#define SAME(condition) do { if (!(condition)) return __LINE__; } while (0)

static int same(const void *theirs, const void *ours, size_t size)
{
	return ours == NULL ? theirs == NULL : theirs != NULL && memcmp(theirs, ours, size) == 0;
}

/* Each part is a list of initialisers in brackets. Statics have no stray padding. */
#define BRACES(...) { __VA_ARGS__ }
#define ITEM(TYPE, name, has_last, spec_, last_, mask_) do { \
	static const struct rte_flow_item_##name spec = BRACES spec_, last = BRACES last_, mask = BRACES mask_; \
	SAME(item->type == RTE_FLOW_ITEM_TYPE_##TYPE && same(item->spec, &spec, sizeof(spec))); \
	SAME(same(item->last, has_last ? &last : NULL, sizeof(last)) && same(item->mask, &mask, sizeof(mask))); \
	item++; \
} while (0)
#define ACTION(TYPE, name, conf_) do { \
	static const struct rte_flow_action_##name conf = BRACES conf_; \
	SAME(action->type == RTE_FLOW_ACTION_TYPE_##TYPE && same(action->conf, &conf, sizeof(conf))); \
	action++; \
} while (0)
#define BARE(TYPE) do { SAME(action->type == RTE_FLOW_ACTION_TYPE_##TYPE && action->conf == NULL); action++; } while (0)

/* The line of the first difference, or 0. */
int first_difference(const struct rte_flow_attr *attributes, const struct rte_flow_item *item,
	const struct rte_flow_action *action)
{
	static const struct rte_flow_attr expected = { .group = 2, .priority = 3, .ingress = 1 };

	SAME(same(attributes, &expected, sizeof(expected)));
	ITEM(ETH, eth, 0, (.dst = {{ 2, 0, 0, 0, 0, 1 }}, .src = {{ 2 }}, .type = BE16(0x8100)), (0),
		(.dst = { ALL_ONES }, .src = {{ 0xff, 0xff, 0xff }}, .type = 0xffff));
	ITEM(VLAN, vlan, 0, (.tci = BE16(5 << 13 | 100), .inner_type = BE16(0x0800)), (0),
		(.tci = BE16(0xefff), .inner_type = 0xffff));
	ITEM(IPV4, ipv4, 0,
		(.hdr = { .type_of_service = 4, .time_to_live = 9, .next_proto_id = 17, .src_addr = BE32(0xc0000200),
			.dst_addr = BE32(0x0a000001) }), (0),
		(.hdr = { .type_of_service = 0xff, .time_to_live = 0xff, .next_proto_id = 0xff,
			.src_addr = BE32(0xffffff00), .dst_addr = 0xffffffff }));
	ITEM(UDP, udp, 1, (.hdr = { .src_port = BE16(1000), .dst_port = BE16(4789) }),
		(.hdr = { .src_port = BE16(2000), .dst_port = BE16(4789) }), (.hdr = { .src_port = 0xffff, .dst_port = 0xffff }));
	ITEM(VXLAN, vxlan, 0, (.vni = { 1, 2, 3 }), (0), (.vni = { 0xff, 0xff, 0xff }));
	ITEM(IPV6, ipv6, 0,
		(.hdr = { .vtc_flow = BE32(0x0ab12345), .proto = 6, .hop_limits = 7, .src_addr = { 0x20, 0x01 },
			.dst_addr = { 0xff } }), (0),
		(.hdr = { .vtc_flow = BE32(0x0fffffff), .proto = 0xff, .hop_limits = 0xff, .src_addr = { 0xff, 0xff },
			.dst_addr = { 0xff } }));
	ITEM(TCP, tcp, 0, (.hdr = { .src_port = BE16(1), .dst_port = BE16(80), .tcp_flags = RTE_TCP_SYN_FLAG }), (0),
		(.hdr = { .src_port = 0xffff, .dst_port = 0xffff, .tcp_flags = RTE_TCP_SYN_FLAG | RTE_TCP_ACK_FLAG }));
	ITEM(ICMP, icmp, 0, (.hdr = { .icmp_type = 8, .icmp_code = 1, .icmp_ident = BE16(2) }), (0),
		(.hdr = { .icmp_type = 0xff, .icmp_code = 0xff, .icmp_ident = 0xffff }));
	ITEM(ICMP6, icmp6, 0, (.type = 128, .code = 1), (0), (.type = 0xff, .code = 0xff));
	ITEM(GRE, gre, 0, (.protocol = BE16(0x86dd)), (0), (.protocol = 0xffff));
	SAME(item->type == RTE_FLOW_ITEM_TYPE_UDP && !item->spec && !item->last && !item->mask);
	SAME(item[1].type == RTE_FLOW_ITEM_TYPE_END);

	const struct rte_flow_action_rss *rss = action->conf;

	SAME(action++->type == RTE_FLOW_ACTION_TYPE_RSS && rss->func == RTE_ETH_HASH_FUNCTION_DEFAULT && rss->level == 0);
	SAME(rss->types == 1ULL << RTE_ETH_FLOW_NONFRAG_IPV4_UDP && rss->key_len == 3 && same(rss->key, "key", 3));
	SAME(rss->queue_num == 2 && rss->queue[0] == 1 && rss->queue[1] == 3);
	ACTION(QUEUE, queue, (.index = 258));
	ACTION(MARK, mark, (.id = 70000));
	ACTION(JUMP, jump, (.group = 9));
	ACTION(COUNT, count, (0));
	BARE(FLAG);
	BARE(DROP);
	BARE(PASSTHRU);
	BARE(END);
	return 0;
}
