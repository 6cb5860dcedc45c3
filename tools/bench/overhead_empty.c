/* overhead_empty OBJECT PID SPEC...
 *
 * Puts an empty probe where hlctrace would put the specs' probes, attached in the same way, until its input
 * ends. */
#include "base/number.h"
#include "capture/hooks.h"
#include "target/plan.h"

#include <bpf/libbpf.h>
#include <fcntl.h>
#include <stdio.h>

static int load(const char *path, struct kernel *kernel, struct error *error)
{
    struct bpf_object *object = bpf_object__open(path);

    if (!object)
        return error_errno(error, "cannot open %s", path);
    kernel->uprobe_program = bpf_object__next_program(object, NULL);
    kernel->multi_links = kernel_choose_links(kernel->uprobe_program);
    return bpf_object__load(object) ? error_errno(error, "cannot load %s", path) : 0;
}

int main(int argc, char **argv)
{
    struct error error = {"usage: overhead_empty OBJECT PID SPEC..."};
    struct kernel kernel = {0};
    struct hooks hooks = {0};
    struct plan plan = {0};
    int64_t pid = 0;
    int status = argc > 3 && number_parse(argv[2], &pid) ? load(argv[1], &kernel, &error) : -EINVAL;

    if (!status)
        status = plan_make((pid_t)pid,
                           &(struct plan_request){.vars = (const char **)argv + 3, .var_count = argc - 3},
                           &plan, &error);
    if (!status && plan.misses.count)
        status = error_set(&error, ENOENT, "%s", plan.misses.items[0].why.text);
    for (size_t i = 0; i < plan.probes.count && !status; i++) {
        const struct plan_probe *probe = &plan.probes.items[i];
        struct uprobe_place place = {
            .file_fd = open(probe->path, O_PATH | O_CLOEXEC),
            .offset = probe->file_offset,
            .where = probe->where,
        };

        status = hooks_add_uprobes(&hooks, &kernel, (pid_t)pid, &place, 1, 0, &error);
    }
    fprintf(stderr, "%s\n", status ? error.text : "attached");
    while (!status && getchar() != EOF)
        continue;
    hooks_clear(&hooks);
    plan_free(&plan);
    return status != 0;
}
