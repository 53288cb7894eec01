/*
 * Preloaded into a router whose port replays frames for 198.19.0.0, to give it 10,000 neighbours.
 * The first frames that it receives become their ARP replies to 198.19.255.1. Each later frame is
 * addressed to one of them, in a fixed random order. Replaying a frame for each neighbour would miss
 * the cache in the driver, and so hide what the look-up costs.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>

#include <rte_ethdev.h>
#include <rte_version.h>

#if RTE_VERSION >= RTE_VERSION_NUM(21, 11, 0, 0)
#define RECEIVE_OF(port) rte_eth_fp_ops[port].rx_pkt_burst
#else
#define RECEIVE_OF(port) rte_eth_devices[port].rx_pkt_burst
#endif

enum { NEIGHBOURS = 10000, IP_ID = 18, IP_DESTINATION = 30 };

static eth_rx_burst_t receive;
/* The last two bytes of each address, as on the wire. */
static uint16_t hosts[NEIGHBOURS];
static unsigned int next, answered;

static void become_arp_reply(uint8_t *frame, uint16_t host)
{
	/* From the EtherType on. The frame's destination is the router's MAC address already. */
	static const uint8_t reply[] = {
		8, 6, 0, 1, 8, 0, 6, 4, 0, 2,
		2, 0, 0, 1, 0, 0, 198, 19, 0, 0,
		0, 0, 0, 0, 0, 0, 198, 19, 255, 1,
	};

	memcpy(frame + 12, reply, sizeof(reply));
	memcpy(frame + 26, &host, 2);
	memcpy(frame + 30, &host, 2);
	memcpy(frame + 32, frame, 6);
}

static uint16_t receive_spread(void *queue, struct rte_mbuf **packets, uint16_t room)
{
	uint16_t count = receive(queue, packets, room), i = 0;
	unsigned int at = next;

	for (; i < count && answered < NEIGHBOURS; i++)
		become_arp_reply(rte_pktmbuf_mtod(packets[i], uint8_t *), hosts[answered++]);
	for (; i < count; i++) {
		uint8_t *frame = rte_pktmbuf_mtod(packets[i], uint8_t *);
		/* Both fields were zero, and these add up to zero, so the checksum stays right. */
		uint16_t host = hosts[at], id = ~host;

		memcpy(frame + IP_DESTINATION + 2, &host, 2);
		memcpy(frame + IP_ID, &id, 2);
		at = at + 1 == NEIGHBOURS ? 0 : at + 1;
	}
	next = at;
	return count;
}

int rte_eth_dev_start(uint16_t port)
{
	int (*start)(uint16_t) = dlsym(RTLD_NEXT, "rte_eth_dev_start");
	int result = start(port);

	for (unsigned int i = 0; i < NEIGHBOURS; i++) {
		unsigned int other = rand() % (i + 1);

		hosts[i] = hosts[other];
		hosts[other] = rte_cpu_to_be_16(i + 1);
	}
	/* Not a receive callback, which would take the program off its usual path. */
	receive = RECEIVE_OF(port);
	RECEIVE_OF(port) = receive_spread;
	return result;
}
