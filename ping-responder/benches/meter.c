/*
 * Preloaded into any DPDK program, so that ours and its peers are all measured by the same code.
 * Once a port has started, a thread connects to the socket $METER_SOCKET. For each line of
 * `MILLISECONDS` it sleeps that long, and answers with what passed meanwhile on all ports:
 * `RECEIVED SENT SECONDS CPU_SECONDS`. Under callgrind it also dumps the counts of that time.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <time.h>

#include <rte_ethdev.h>
#include <valgrind/callgrind.h>

struct reading {
	uint64_t received, sent;
	double seconds, cpu_seconds;
};

static double seconds_by(clockid_t clock)
{
	struct timespec time;

	clock_gettime(clock, &time);
	return time.tv_sec + time.tv_nsec / 1e9;
}

static struct reading read_counters(void)
{
	struct reading reading = {0, 0, seconds_by(CLOCK_MONOTONIC), seconds_by(CLOCK_PROCESS_CPUTIME_ID)};
	struct rte_eth_stats stats;
	uint16_t port;

	RTE_ETH_FOREACH_DEV(port) {
		if (rte_eth_stats_get(port, &stats) == 0) {
			reading.received += stats.ipackets;
			reading.sent += stats.opackets;
		}
	}
	return reading;
}

static long preemptions(void)
{
	struct rusage usage;

	getrusage(RUSAGE_THREAD, &usage);
	return usage.ru_nivcsw;
}

/* The counters agree only if the polling thread did not get the CPU between one and the next. */
static struct reading take_reading(void)
{
	for (;;) {
		long before = preemptions();
		struct reading reading = read_counters();

		if (preemptions() == before)
			return reading;
	}
}

static void *serve(void *unused __rte_unused)
{
	struct sockaddr_un address = {.sun_family = AF_UNIX};
	int harness = socket(AF_UNIX, SOCK_STREAM, 0);
	unsigned int milliseconds;
	cpu_set_t cpus;

	/* On the polling thread's CPU: only when that thread is off it is its CPU time up to date. */
	CPU_ZERO(&cpus);
	CPU_SET(atoi(getenv("METER_CPU")), &cpus);
	snprintf(address.sun_path, sizeof(address.sun_path), "%s", getenv("METER_SOCKET"));
	if (sched_setaffinity(0, sizeof(cpus), &cpus) != 0 ||
	    connect(harness, (struct sockaddr *)&address, sizeof(address)) != 0) {
		perror("meter");
		abort();
	}
	for (FILE *requests = fdopen(harness, "r"); fscanf(requests, "%u", &milliseconds) == 1;) {
		CALLGRIND_START_INSTRUMENTATION;
		struct reading before = take_reading();

		CALLGRIND_ZERO_STATS;
		rte_delay_us_sleep(milliseconds * 1000);
		struct reading after = take_reading();

		CALLGRIND_DUMP_STATS;
		dprintf(harness, "%" PRIu64 " %" PRIu64 " %.9f %.9f\n", after.received - before.received,
			after.sent - before.sent, after.seconds - before.seconds,
			after.cpu_seconds - before.cpu_seconds);
	}
	return NULL;
}

static void start_serving(void)
{
	pthread_t thread;

	if (pthread_create(&thread, NULL, serve, NULL) != 0)
		abort();
}

int rte_eth_dev_start(uint16_t port)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;
	int (*start)(uint16_t) = dlsym(RTLD_NEXT, "rte_eth_dev_start");
	int result = start(port);

	pthread_once(&once, start_serving);
	return result;
}
