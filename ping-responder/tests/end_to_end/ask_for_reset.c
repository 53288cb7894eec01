/* Preloaded: on SIGUSR1, raises for port 0 the event by which ENA and virtual functions ask for a reset. */

#define _GNU_SOURCE
#include <dlfcn.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>

#include <rte_ethdev.h>

static sem_t asked;

static void on_signal(int number)
{
	(void)number;
	sem_post(&asked);
}

static void *serve(void *unused)
{
	/* DPDK exports these for its drivers, and installs no header for them. */
	void *(*device_named)(const char *) = dlsym(RTLD_DEFAULT, "rte_eth_dev_allocated");
	int (*raise_event)(void *, enum rte_eth_event_type, void *) =
		dlsym(RTLD_DEFAULT, "rte_eth_dev_callback_process");
	/* It takes a size from 26.11, which earlier releases ignore. */
	int (*name_of)(uint16_t, char *, size_t) = dlsym(RTLD_DEFAULT, "rte_eth_dev_get_name_by_port");
	char name[RTE_ETH_NAME_MAX_LEN];

	for (;;)
		if (sem_wait(&asked) == 0 && name_of(0, name, sizeof(name)) == 0)
			raise_event(device_named(name), RTE_ETH_EVENT_INTR_RESET, NULL);
	return unused;
}

__attribute__((constructor)) static void start(void)
{
	pthread_t thread;

	sem_init(&asked, 0, 0);
	signal(SIGUSR1, on_signal);
	pthread_create(&thread, NULL, serve, NULL);
}
