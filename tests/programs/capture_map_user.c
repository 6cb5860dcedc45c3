/* Spends its time reading a BPF map of its own. A kernel with full preemption runs no watchpoint's probe on a
 * processor where it has been preempted at that. */
#include <linux/bpf.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

static char value[1 << 20];

int main(void)
{
    static union bpf_attr creation = {
        .map_type = BPF_MAP_TYPE_ARRAY, .key_size = 4, .value_size = sizeof(value), .max_entries = 1};
    static union bpf_attr lookup;
    static uint32_t key;
    long fd = syscall(SYS_bpf, BPF_MAP_CREATE, &creation, sizeof(creation));

    lookup.map_fd = (uint32_t)fd;
    lookup.key = (uintptr_t)&key;
    lookup.value = (uintptr_t)value;
    if (fd < 0 || puts("reading") < 0 || fflush(stdout))
        return 1;
    while (!syscall(SYS_bpf, BPF_MAP_LOOKUP_ELEM, &lookup, sizeof(lookup)))
        continue;
    return 1;
}
