#include "base/hash.h"
#include "detect/work/codec.h"
#include "detect/work/ticket.h"

struct ticket *ticket_new(const struct job *job)
{
    struct ticket *ticket = NEW(struct ticket);

    ticket->job = *job;
    ticket->job.window = (struct window){0};
    binding_share(job->binding);
    return ticket;
}

int ticket_submit(struct ticket *ticket, const struct job *job, struct job_queue *queue, struct error *error)
{
    struct bytes bytes = {0};

    codec_write_job(job, &bytes);
    ticket->id = hash_bytes(bytes.items, bytes.count);
    ARRAY_PUSH(queue->awaited, ticket);

    int status = queue->submit(queue, ticket->id, bytes.items, bytes.count, error);

    ARRAY_FREE(bytes);
    return status;
}

static void stop_awaiting(struct job_queue *queue, size_t place)
{
    queue->awaited.items[place] = ARRAY_LAST(queue->awaited);
    queue->awaited.count--;
}

void ticket_free(struct ticket *ticket, struct job_queue *queue)
{
    for (size_t i = queue ? queue->awaited.count : 0; i--;)
        if (queue->awaited.items[i] == ticket)
            stop_awaiting(queue, i);
    job_free(&ticket->job);
    answer_free(&ticket->answer);
    free(ticket);
}

int job_queue_deliver(struct job_queue *queue, const uint8_t *bytes, size_t size, struct error *error)
{
    uint64_t id;
    int status = codec_answer_id(bytes, size, &id, error);

    for (size_t i = queue->awaited.count; status >= 0 && i--;) {
        struct ticket *ticket = queue->awaited.items[i];

        if (ticket->id != id)
            continue;
        status = codec_read_answer(bytes, size, &ticket->job, &ticket->answer, error);
        if (status < 0)
            break;
        ticket->answered = true;
        stop_awaiting(queue, i);
        status = 1;
    }
    return status;
}

bool job_queue_awaits(const struct job_queue *queue, uint64_t id)
{
    ARRAY_FOR_EACH (ticket, queue->awaited)
        if ((*ticket)->id == id)
            return true;
    return false;
}

void job_queue_abandon(struct job_queue *queue, uint64_t id)
{
    for (size_t i = queue->awaited.count; i--;) {
        struct ticket *ticket = queue->awaited.items[i];

        if (ticket->id != id)
            continue;
        ticket->answer = (struct answer){.undecided = true, .undecided_from_ns = ticket->job.span.from_ns};
        ticket->answered = ticket->abandoned = true;
        stop_awaiting(queue, i);
    }
}

void job_queue_fini(struct job_queue *queue)
{
    ARRAY_FREE(queue->awaited);
}
