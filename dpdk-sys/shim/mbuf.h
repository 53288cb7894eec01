/* Mbufs and their pools. */
#pragma once

#include "compat.h"

#include <rte_mbuf.h>
#include <rte_mbuf_dyn.h>
#include <rte_mempool.h>

#if (defined(RTE_IOVA_IN_MBUF) && !RTE_IOVA_IN_MBUF) || (defined(RTE_IOVA_AS_PA) && !RTE_IOVA_AS_PA)
#define DPDK_RS_NEXT_IN_FIRST_LINE
#endif

/*
 * The start of rte_mbuf without the anonymous unions, whose nesting changes between releases.
 * mbuf.c asserts each offset.
 */
struct dpdk_rs_mbuf {
	uint8_t *buf_addr;
#ifdef DPDK_RS_NEXT_IN_FIRST_LINE
	struct dpdk_rs_mbuf *next;
#else
	uint64_t buf_iova;
#endif
	uint16_t data_off;
	uint16_t refcnt;
	uint16_t nb_segs;
	uint16_t port;
	uint64_t ol_flags;
	uint32_t packet_type;
	uint32_t pkt_len;
	uint16_t data_len;
	uint16_t vlan_tci;
	uint32_t rss_hash;
	uint32_t hash_rest;
	uint16_t vlan_tci_outer;
	uint16_t buf_len;
	struct rte_mempool *pool;
#ifdef DPDK_RS_NEXT_IN_FIRST_LINE
	uint64_t dynfield2;
#else
	struct dpdk_rs_mbuf *next;
#endif
	uint64_t tx_offload;
};

#define DPDK_RS_MBUF_FLAG(name) static const uint64_t DPDK_RS_MBUF_##name = DPDK_RS_PACKET(name)
DPDK_RS_MBUF_FLAG(RX_RSS_HASH);
DPDK_RS_MBUF_FLAG(RX_VLAN_STRIPPED);
DPDK_RS_MBUF_FLAG(RX_IP_CKSUM_GOOD);
DPDK_RS_MBUF_FLAG(RX_IP_CKSUM_BAD);
DPDK_RS_MBUF_FLAG(RX_L4_CKSUM_GOOD);
DPDK_RS_MBUF_FLAG(RX_L4_CKSUM_BAD);
DPDK_RS_MBUF_FLAG(TX_IPV4);
DPDK_RS_MBUF_FLAG(TX_IPV6);
DPDK_RS_MBUF_FLAG(TX_IP_CKSUM);
DPDK_RS_MBUF_FLAG(TX_TCP_CKSUM);
DPDK_RS_MBUF_FLAG(TX_UDP_CKSUM);
DPDK_RS_MBUF_FLAG(TX_TCP_SEG);
DPDK_RS_MBUF_FLAG(TX_VLAN);
DPDK_RS_MBUF_FLAG(TX_OFFLOAD_MASK);
#if DPDK_RS_SINCE(21, 11)
static const uint64_t DPDK_RS_MBUF_EXTERNAL = RTE_MBUF_F_EXTERNAL;
static const uint64_t DPDK_RS_MBUF_INDIRECT = RTE_MBUF_F_INDIRECT;
#else
static const uint64_t DPDK_RS_MBUF_EXTERNAL = EXT_ATTACHED_MBUF;
static const uint64_t DPDK_RS_MBUF_INDIRECT = IND_ATTACHED_MBUF;
#endif

/* Where each length lies in `tx_offload`. */
static const uint32_t DPDK_RS_L2_LEN_SHIFT = RTE_MBUF_L2_LEN_OFS;
static const uint32_t DPDK_RS_L3_LEN_SHIFT = RTE_MBUF_L3_LEN_OFS;
static const uint32_t DPDK_RS_L4_LEN_SHIFT = RTE_MBUF_L4_LEN_OFS;
static const uint32_t DPDK_RS_TSO_SEGSZ_SHIFT = RTE_MBUF_TSO_SEGSZ_OFS;

/* C's view of what the inlined Rust reads, for it to compare with bindgen's. */
static const size_t DPDK_RS_POOL_CACHE_SIZE_OFFSET = offsetof(struct rte_mempool, cache_size);
static const size_t DPDK_RS_POOL_LOCAL_CACHE_OFFSET = offsetof(struct rte_mempool, local_cache);
static const size_t DPDK_RS_CACHE_OBJS_OFFSET = offsetof(struct rte_mempool_cache, objs);
static const size_t DPDK_RS_CACHE_SIZEOF = sizeof(struct rte_mempool_cache);

/* Where a cache says how many objects it may hold. */
#if DPDK_RS_SINCE(26, 7)
static const size_t DPDK_RS_CACHE_LIMIT_OFFSET = offsetof(struct rte_mempool_cache, size);
#else
static const size_t DPDK_RS_CACHE_LIMIT_OFFSET = offsetof(struct rte_mempool_cache, flushthresh);
#endif

struct rte_mbuf *dpdk_rs_pktmbuf_alloc(struct rte_mempool *pool);
int dpdk_rs_pktmbuf_alloc_bulk(struct rte_mempool *pool, struct rte_mbuf **mbufs, unsigned int count);
void dpdk_rs_pktmbuf_free(struct rte_mbuf *mbuf);
void dpdk_rs_pktmbuf_free_bulk(struct rte_mbuf **mbufs, unsigned int count);
void *dpdk_rs_pktmbuf_mtod(const struct rte_mbuf *mbuf);
void dpdk_rs_mbuf_dynfield_copy(struct rte_mbuf *to, const struct rte_mbuf *from);
uint16_t dpdk_rs_raw_cksum(const void *bytes, size_t length);

/* The address at which devices see an mbuf's buffer. Some builds have no field for it. */
uint64_t dpdk_rs_mbuf_iova(const struct rte_mbuf *mbuf);
void dpdk_rs_mbuf_set_iova(struct rte_mbuf *mbuf, uint64_t iova);
/* Where devices see these bytes, or RTE_BAD_IOVA unless they are contiguous in DPDK's own memory. */
uint64_t dpdk_rs_device_address(const void *bytes, size_t length);

/*
 * rte_pktmbuf_pool_create, but on ordinary pages it lets objects cross from one to the next, where
 * DPDK would start each on a page of its own.
 */
struct rte_mempool *dpdk_rs_packed_pool_create(const char *name, unsigned int count,
	unsigned int cache_size, uint16_t private_size, uint16_t buffer_size, int socket);
/* Zeroes every buffer of a pool that nothing uses yet. */
void dpdk_rs_mempool_zero(struct rte_mempool *pool);
/* How many objects are in the pool's common store, its per-lcore caches left out. */
unsigned int dpdk_rs_mempool_common_count(const struct rte_mempool *pool);
/* Moves what the calling thread's lcore has cached, if anything, to the common store. */
void dpdk_rs_mempool_flush_own_cache(struct rte_mempool *pool);
/* The bytes that a pool of mbufs takes from the heap, with its caches, ring and padding. */
uint64_t dpdk_rs_pool_footprint(unsigned int count, unsigned int cache_size, uint16_t buffer_size, bool packed);
