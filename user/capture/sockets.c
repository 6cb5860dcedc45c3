#include "capture/sockets.h"

#include "base/hash.h"
#include "capture/socket_calls.h"
#include "capture/socket_probes.h"

struct sockets {
    struct module module;
    struct socket_options options;
    struct sockets_bpf *probes;
    struct socket_calls *calls;
};

static struct sockets *sockets_of(struct module *module)
{
    return CONTAINER_OF(module, struct sockets, module);
}

static int open_sockets(struct module *module, const struct module_context *context, struct error *error)
{
    struct sockets *sockets = sockets_of(module);
    uint64_t boot_hash = hash_bytes(context->boot_id, strlen(context->boot_id));

    sockets->calls = socket_calls_new(context->recorder_uid, boot_hash);
    return socket_probes_open(context->kernel, &sockets->probes, error);
}

static void peek(struct module *module, const struct record_header *record)
{
    socket_calls_peek(sockets_of(module)->calls, record);
}

static int64_t hold(struct module *module, int64_t arrived_ns)
{
    return socket_calls_hold(sockets_of(module)->calls, arrived_ns);
}

static void emit(struct output *output, uint32_t process, const struct record_stamp *stamp,
                 struct resolved_call call)
{
    call.message.endpoint = output_endpoint(output, call.message.endpoint);

    struct event *event = output_event(output, process, stamp);

    event->flags |= call.flags;
    *(call.flags & EVENT_SEND ? &event->send : &event->receive) = call.message;
}

static void translate(struct module *module, const struct record_header *record, uint32_t process,
                      struct output *output)
{
    struct resolved_call call;

    if (socket_calls_resolve(sockets_of(module)->calls, record, &call) && process != ID_NONE)
        emit(output, process, &record->stamp, call);
}

static int flush(struct module *module, int64_t watermark_ns, uint32_t recorder, struct output *output,
                 struct error *error)
{
    (void)recorder, (void)output, (void)error;
    socket_calls_forget_idle(sockets_of(module)->calls, watermark_ns);
    return 0;
}

static void free_sockets(struct module *module)
{
    struct sockets *sockets = sockets_of(module);

    socket_probes_free(sockets->probes);
    socket_calls_free(sockets->calls);
    free(sockets);
}

struct module *sockets_module_new(const struct socket_options *options)
{
    struct sockets *sockets = NEW(struct sockets);

    sockets->options = *options;
    sockets->module = (struct module){
        .open = open_sockets,
        .peek = peek,
        .hold = hold,
        .translate = translate,
        .flush = flush,
        .free = free_sockets,
    };
    return &sockets->module;
}
