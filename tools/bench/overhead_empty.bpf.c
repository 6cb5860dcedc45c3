/* The least that a uprobe can cost. */
#include <linux/types.h>

#include <bpf/bpf_helpers.h>

SEC("uprobe")
int nothing(void)
{
    return 0;
}
