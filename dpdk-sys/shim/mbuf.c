#include "mbuf.h"

#include <string.h>
#include <unistd.h>

#include <rte_errno.h>
#include <rte_ip.h>
#include <rte_malloc.h>
#include <rte_mbuf_pool_ops.h>

#define SAME_FIELD(ours, theirs) \
	_Static_assert(offsetof(struct dpdk_rs_mbuf, ours) == offsetof(struct rte_mbuf, theirs) && \
		sizeof(((struct dpdk_rs_mbuf *)0)->ours) == sizeof(((struct rte_mbuf *)0)->theirs), \
		"rte_mbuf." #theirs " has moved")

SAME_FIELD(buf_addr, buf_addr);
SAME_FIELD(data_off, data_off);
SAME_FIELD(refcnt, refcnt);
SAME_FIELD(nb_segs, nb_segs);
SAME_FIELD(port, port);
SAME_FIELD(ol_flags, ol_flags);
SAME_FIELD(packet_type, packet_type);
SAME_FIELD(pkt_len, pkt_len);
SAME_FIELD(data_len, data_len);
SAME_FIELD(vlan_tci, vlan_tci);
SAME_FIELD(rss_hash, hash.rss);
SAME_FIELD(vlan_tci_outer, vlan_tci_outer);
SAME_FIELD(buf_len, buf_len);
SAME_FIELD(pool, pool);
SAME_FIELD(next, next);
SAME_FIELD(tx_offload, tx_offload);

struct rte_mbuf *dpdk_rs_pktmbuf_alloc(struct rte_mempool *pool) { return rte_pktmbuf_alloc(pool); }

int dpdk_rs_pktmbuf_alloc_bulk(struct rte_mempool *pool, struct rte_mbuf **mbufs, unsigned int count)
{
	return rte_pktmbuf_alloc_bulk(pool, mbufs, count);
}

void dpdk_rs_pktmbuf_free(struct rte_mbuf *mbuf) { rte_pktmbuf_free(mbuf); }

void dpdk_rs_pktmbuf_free_bulk(struct rte_mbuf **mbufs, unsigned int count)
{
	rte_pktmbuf_free_bulk(mbufs, count);
}

void *dpdk_rs_pktmbuf_mtod(const struct rte_mbuf *mbuf) { return rte_pktmbuf_mtod(mbuf, void *); }

void dpdk_rs_mbuf_dynfield_copy(struct rte_mbuf *to, const struct rte_mbuf *from)
{
	rte_mbuf_dynfield_copy(to, from);
}

uint16_t dpdk_rs_raw_cksum(const void *bytes, size_t length) { return rte_raw_cksum(bytes, length); }

#ifdef DPDK_RS_NEXT_IN_FIRST_LINE
uint64_t dpdk_rs_mbuf_iova(const struct rte_mbuf *mbuf) { return (uintptr_t)mbuf->buf_addr; }
void dpdk_rs_mbuf_set_iova(struct rte_mbuf *mbuf __rte_unused, uint64_t iova __rte_unused) {}
#else
uint64_t dpdk_rs_mbuf_iova(const struct rte_mbuf *mbuf) { return mbuf->buf_iova; }
void dpdk_rs_mbuf_set_iova(struct rte_mbuf *mbuf, uint64_t iova) { mbuf->buf_iova = iova; }
#endif

uint64_t dpdk_rs_device_address(const void *bytes, size_t length)
{
	uint64_t first = RTE_BAD_IOVA;

	for (size_t done = 0; done < length;) {
		const char *next = (const char *)bytes + done;
		const struct rte_memseg_list *list = rte_mem_virt2memseg_list(next);
		const struct rte_memseg *page = list == NULL || list->external ? NULL : rte_mem_virt2memseg(next, list);

		if (page == NULL || page->addr == NULL || page->iova == RTE_BAD_IOVA)
			return RTE_BAD_IOVA;
		size_t offset = RTE_PTR_DIFF(next, page->addr);

		if (done == 0)
			first = page->iova + offset;
		if (offset >= page->len || page->iova + offset != first + done)
			return RTE_BAD_IOVA;
		done += page->len - offset;
	}
	return first;
}

#if !DPDK_RS_SINCE(21, 11)
#define RTE_MEMPOOL_F_NO_IOVA_CONTIG MEMPOOL_F_NO_IOVA_CONTIG
#endif

static void free_chunk(struct rte_mempool_memhdr *chunk __rte_unused, void *memory) { rte_free(memory); }

static int populate_packed(struct rte_mempool *pool)
{
	size_t object = (size_t)pool->header_size + pool->elt_size + pool->trailer_size;
	char *memory = rte_malloc_socket("mbufs", object * pool->size, 0, pool->socket_id);

	if (memory == NULL)
		return -ENOMEM;
	int count = rte_mempool_populate_iova(pool, memory, (uintptr_t)memory, object * pool->size, free_chunk, memory);

	/* A pool that lists the chunk frees it, and may list it even though populating failed. */
	if (pool->nb_mem_chunks == 0)
		rte_free(memory);
	return count == (int)pool->size ? 0 : -ENOMEM;
}

/* Only when devices see virtual addresses is a buffer that crosses pages contiguous to them. */
static bool can_pack(void) { return !rte_eal_has_hugepages() && rte_eal_iova_mode() == RTE_IOVA_VA; }

struct rte_mempool *dpdk_rs_packed_pool_create(const char *name, unsigned int count,
	unsigned int cache_size, uint16_t private_size, uint16_t buffer_size, int socket)
{
	if (!can_pack())
		return rte_pktmbuf_pool_create(name, count, cache_size, private_size, buffer_size, socket);

	struct rte_pktmbuf_pool_private sizes = {.mbuf_data_room_size = buffer_size, .mbuf_priv_size = private_size};
	struct rte_mempool *pool = rte_mempool_create_empty(name, count,
		sizeof(struct rte_mbuf) + private_size + buffer_size, cache_size, sizeof(sizes), socket,
		RTE_MEMPOOL_F_NO_IOVA_CONTIG);

	if (pool == NULL)
		return NULL;
#if DPDK_RS_SINCE(21, 11)
	/* DPDK takes a pool that need not be contiguous to be unfit for devices, and mlx5 refuses it. */
	pool->flags &= ~RTE_MEMPOOL_F_NON_IO;
#endif
	rte_pktmbuf_pool_init(pool, &sizes);
	int status = rte_mempool_set_ops_byname(pool, rte_mbuf_best_mempool_ops(), NULL);

	if (status == 0)
		status = populate_packed(pool);
	if (status != 0) {
		rte_mempool_free(pool);
		rte_errno = -status;
		return NULL;
	}
	rte_mempool_obj_iter(pool, rte_pktmbuf_init, NULL);
	return pool;
}

static void zero_buffer(struct rte_mempool *pool __rte_unused, void *unused __rte_unused,
	void *object, unsigned int index __rte_unused)
{
	struct rte_mbuf *mbuf = object;

	memset(mbuf->buf_addr, 0, mbuf->buf_len);
}

void dpdk_rs_mempool_zero(struct rte_mempool *pool) { rte_mempool_obj_iter(pool, zero_buffer, NULL); }

unsigned int dpdk_rs_mempool_common_count(const struct rte_mempool *pool)
{
	return rte_mempool_get_ops(pool->ops_index)->get_count(pool);
}

void dpdk_rs_mempool_flush_own_cache(struct rte_mempool *pool) { rte_mempool_cache_flush(NULL, pool); }

uint64_t dpdk_rs_pool_footprint(unsigned int count, unsigned int cache_size, uint16_t buffer_size, bool packed)
{
	uint64_t object = rte_mempool_calc_obj_size(sizeof(struct rte_mbuf) + buffer_size, 0, NULL);
	uint64_t page = rte_eal_has_hugepages() ? RTE_PGSIZE_2M : (uint64_t)sysconf(_SC_PAGESIZE);
	uint64_t caches = cache_size == 0 ? 0 : RTE_MAX_LCORE * sizeof(struct rte_mempool_cache);
	uint64_t ring = rte_align64pow2((uint64_t)count + 1) * sizeof(void *);
	uint64_t objects;

	/* Unless packed, an object crosses no more pages than it must. */
	if (packed && can_pack())
		objects = object * count;
	else if (object > page)
		objects = RTE_ALIGN_CEIL(object, page) * count;
	else
		objects = count / (page / object) * page + count % (page / object) * object;
	return sizeof(struct rte_mempool) + caches + ring + objects;
}
