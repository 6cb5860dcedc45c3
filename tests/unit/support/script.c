#include "script.h"

#include "base/nanos.h"

static int play(struct source *source, struct batch *batch, struct error *error)
{
    struct script *script = CONTAINER_OF(source, struct script, source);
    size_t count = 0;

    (void)error;
    memset(script->batch, 0xee, sizeof(script->batch));
    memset(script->endpoints, 0xee, sizeof(script->endpoints));
    for (; count < script->batch_size && script->played < script->events.count; count++) {
        struct event *event = &script->batch[count];

        *event = script->events.items[script->played++];
        if (event->flags & EVENT_SEND)
            event->send.endpoint =
                memcpy(&script->endpoints[count][0], event->send.endpoint, sizeof(struct endpoint));
        if (event->flags & EVENT_RECEIVE)
            event->receive.endpoint =
                memcpy(&script->endpoints[count][1], event->receive.endpoint, sizeof(struct endpoint));
    }
    if (!count)
        return script->open ? SOURCE_WAIT : SOURCE_END;
    *batch = (struct batch){
        .events = script->batch, .event_count = count, .watermark_ns = script->batch[count - 1].order_ns};
    return SOURCE_BATCH;
}

static void release(struct source *source)
{
    ARRAY_FREE(CONTAINER_OF(source, struct script, source)->events);
}

void script_init(struct script *script, const char *name, size_t batch_size)
{
    *script = (struct script){.source = {play, release, name, -1}, .batch_size = batch_size};
}

struct event *script_add(struct script *script, uint32_t process, int64_t t_ns)
{
    ARRAY_PUSH(
        script->events,
        (struct event){
            .order_ns = t_ns, .process = process, .flags = EVENT_HAS_T, .t_ns = t_ns, .site = ID_NONE});
    return &ARRAY_LAST(script->events);
}

void script_send(struct script *script, uint32_t process, int64_t t_ns, struct message message)
{
    struct event *event = script_add(script, process, t_ns);

    event->flags |= EVENT_SEND;
    event->send = message;
}

void script_receive(struct script *script, uint32_t process, int64_t t_ns, struct message message)
{
    struct event *event = script_add(script, process, t_ns);

    event->flags |= EVENT_RECEIVE;
    event->receive = message;
}
