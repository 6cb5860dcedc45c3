/* A module adds probes of its own to a capture, in BPF objects that share the maps of bpf/shared.h, and turns
 * its records into events. Every call is made on the thread that reads the source, in this order:
 *
 *   open, add_process for each target, (recording is switched on,) then for each batch: peek for each new
 *   record, hold, translate for each record below the watermark, flush. Last comes free. */
#pragma once

#include "capture/output.h"
#include "record.h"

#include <sys/types.h>

struct bpf_object;
struct kernel;

struct module_context {
    const struct kernel *kernel;
    uint64_t recorder_uid;
    const char *boot_id;
    int64_t clock_offset_ns; /* add it to any CLOCK_REALTIME that does not come from a probe's stamp */
    int64_t epoch_ns;        /* for hlc_l */
    bool per_thread, follow_forks;
};

/* Call between opening and loading an object, so that it uses the capture's maps and not copies. The runs of
 * its programs that the kernel skips are counted, so it must last until the module is freed. */
int kernel_share_maps(const struct kernel *kernel, struct bpf_object *object, struct error *error);

/* Embedded in each implementation. Only `open` and `free` are required. */
struct module {
    /* Loads and attaches. No target exists yet, so the probes stay quiet. The context outlives the module. */
    int (*open)(struct module *module, const struct module_context *context, struct error *error);

    /* A target named on the command line, before recording is on; later, each one that is forked, in stamp
     * order, when it may be gone already. With --per-thread it is called for each thread, with the pid of
     * its process. An error ends the run only for a target of the first kind. */
    int (*add_process)(struct module *module, uint32_t target, pid_t pid, struct error *error);
    /* After the target's last record. */
    void (*remove_process)(struct module *module, uint32_t target);

    /* Sees each record from RECORD_MODULE_FIRST up as it arrives, in the ring's order, before any is
     * translated: the chance to learn how a call ended before its beginning becomes an event. */
    void (*peek)(struct module *module, const struct record_header *record);

    /* Every record stamped before `arrived_ns` has been peeked at. Returns the watermark that the module can
     * allow: `arrived_ns`, or the stamp of a record that is to wait. Everything waits with it, so let go
     * within some tens of milliseconds. It is not asked at the end of the run. */
    int64_t (*hold)(struct module *module, int64_t arrived_ns);

    /* The same records in stamp order. `process` is the catalog's number for the record's target, or ID_NONE
     * if it has none or has exited. The record is valid during the call. */
    void (*translate)(struct module *module, const struct record_header *record, uint32_t process,
                      struct output *output);

    /* Ends each batch, at least ten times a second: the place for packets and doubts. `watermark_ns` is the
     * batch's. `recorder` is for struct packet. A negative errno ends the run. */
    int (*flush)(struct module *module, int64_t watermark_ns, uint32_t recorder, struct output *output,
                 struct error *error);

    /* Also called if `open` failed or never ran. */
    void (*free)(struct module *module);
};
