#include "capture/sockets.h"

#include "base/hash.h"
#include "capture/socket_calls.h"
#include "capture/socket_probes.h"
#include "capture/socket_table.h"
#include "capture/wire.h"
#include "capture/wire_flows.h"

struct sockets {
    struct module module;
    struct socket_options options;
    struct sockets_bpf *probes;
    struct socket_calls *calls;
    struct wire *wire;        /* with --wire or --wire-hlc */
    struct wire_flows *flows; /* with --wire */
    ARRAY(struct packet) packets;
    bool recording;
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

    int status = socket_probes_open(context->kernel, &sockets->probes, error);

    if (!status && (sockets->options.wire || sockets->options.wire_hlc))
        status = wire_open(context->kernel, &sockets->options, &sockets->wire, error);
    if (!status && sockets->options.wire)
        sockets->flows =
            wire_flows_new(&sockets->options, context->recorder_uid, boot_hash, wire_network(sockets->wire));
    return status;
}

/* A forked child's sockets are its parent's until it uses them. */
static int add_process(struct module *module, uint32_t target, pid_t pid, struct error *error)
{
    struct sockets *sockets = sockets_of(module);

    return sockets->wire && !sockets->recording ? wire_add_process(sockets->wire, target, pid, error) : 0;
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

static bool take_packet(struct sockets *sockets, const struct packet_record *record, struct output *output,
                        struct resolved_call *call)
{
    if (!wire_flows_take(sockets->flows, record, &call->message))
        return false;
    call->message.endpoint = output_endpoint(output, call->message.endpoint);
    call->flags = record->outgoing ? EVENT_SEND : EVENT_RECEIVE;
    ARRAY_PUSH(sockets->packets, (struct packet){.t_ns = record->header.stamp.t_ns,
                                                 .outgoing = record->outgoing,
                                                 .message = call->message});
    return true;
}

static void offer(const struct sockets *sockets, const struct record_header *record, uint32_t process,
                  struct output *output, struct resolved_call call)
{
    bool wire_decides = sockets->options.wire_edges && endpoint_is_ip(call.message.endpoint);

    if (process != ID_NONE && (record->kind == WIRE_PACKET) == wire_decides)
        emit(output, process, &record->stamp, call);
}

static void translate(struct module *module, const struct record_header *record, uint32_t process,
                      struct output *output)
{
    struct sockets *sockets = sockets_of(module);
    bool from_wire = record->kind == WIRE_PACKET;
    struct resolved_call call;

    while (socket_calls_release(sockets->calls, record, &call))
        offer(sockets, record, process, output, call);
    if (from_wire ? !take_packet(sockets, (const struct packet_record *)record, output, &call)
                  : !socket_calls_resolve(sockets->calls, record, &call))
        return;
    if (!from_wire && sockets->flows && call.flags & EVENT_SEND)
        wire_flows_note_send(sockets->flows, &call.message, record->stamp.t_ns);
    offer(sockets, record, process, output, call);
}

static int flush(struct module *module, int64_t watermark_ns, uint32_t recorder, struct output *output,
                 struct error *error)
{
    struct sockets *sockets = sockets_of(module);

    (void)error;
    sockets->recording = true;
    ARRAY_FOR_EACH (packet, sockets->packets) {
        packet->recorder = recorder;
        output_packet(output, packet);
    }
    sockets->packets.count = 0;
    socket_calls_forget_idle(sockets->calls, watermark_ns);
    if (sockets->flows)
        wire_flows_forget_idle(sockets->flows, watermark_ns);
    return 0;
}

static void free_sockets(struct module *module)
{
    struct sockets *sockets = sockets_of(module);

    if (sockets->flows)
        wire_flows_conclude(sockets->flows, wire_dropped(sockets->wire));
    wire_flows_free(sockets->flows);
    wire_free(sockets->wire);
    ARRAY_FREE(sockets->packets);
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
        .add_process = add_process,
        .peek = peek,
        .hold = hold,
        .translate = translate,
        .flush = flush,
        .free = free_sockets,
    };
    return &sockets->module;
}
