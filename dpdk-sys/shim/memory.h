/* DPDK's heap. */
#pragma once

/* The NUMA node that DPDK has for an address in its memory, or -1. */
int dpdk_rs_memory_socket(const void *address);
