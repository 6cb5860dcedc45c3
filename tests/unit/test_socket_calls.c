#include "support/unit.h"

#include "base/nanos.h"
#include "capture/socket_calls.h"
#include "capture/socket_table.h"

enum {
    ENDPOINT = 7
};

static struct endpoint_record description(uint64_t id, enum channel_kind kind, int64_t t_ns)
{
    return (struct endpoint_record){
        .header = {.kind = SOCKET_ENDPOINT, .stamp.t_ns = t_ns},
        .endpoint = id,
        .identity = {.kind = kind, .link = {.key = id}},
    };
}

static struct socket_calls *with_tcp_endpoint(void)
{
    struct socket_calls *calls = socket_calls_new(1, 2);
    struct endpoint_record record = description(ENDPOINT, CHANNEL_TCP, 0);

    socket_calls_peek(calls, &record.header);
    return calls;
}

static struct socket_record peeked(struct socket_calls *calls, uint16_t kind, uint32_t target, int64_t t_ns,
                                   uint32_t seq, uint32_t length)
{
    struct socket_record record = {
        .header = {.kind = kind, .target = target, .stamp = {t_ns, (uint64_t)t_ns}},
        .endpoint = ENDPOINT,
        .seq = seq,
        .length = length,
        .call = target,
    };

    socket_calls_peek(calls, &record.header);
    return record;
}

TEST(a_send_is_waited_for_briefly_and_then_open_ended)
{
    struct socket_calls *calls = with_tcp_endpoint();
    struct socket_record begun = peeked(calls, SOCKET_SEND_BEGIN, 1, SECOND, 100, 0);
    struct resolved_call call;

    assert_int_equal(socket_calls_hold(calls, SECOND + MILLISECOND), SECOND);
    assert_int_equal(socket_calls_hold(calls, 2 * SECOND), 2 * SECOND);
    assert_true(socket_calls_resolve(calls, &begun.header, &call));
    assert_int_equal(call.message.position, 100);
    assert_int_equal(call.message.length, 0);

    struct socket_record ended = peeked(calls, SOCKET_SEND_END, 1, 3 * SECOND, 150, 50);

    assert_false(socket_calls_resolve(calls, &ended.header, &call));
    socket_calls_free(calls);
}

TEST(a_send_is_exact_weakened_or_dropped_by_how_far_the_sequence_moved)
{
    static const struct {
        uint32_t end_seq, returned, position, length;
    } cases[] = {
        {6, 10, UINT32_MAX - 3, 10}, {26, 10, 25, 1}, {26, 0, 0, 0}, {2, 10, 0, 0}, {1U << 31, 10, 0, 0}};

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct socket_calls *calls = with_tcp_endpoint();
        struct socket_record begun = peeked(calls, SOCKET_SEND_BEGIN, 1, 10, UINT32_MAX - 3, 0);
        struct resolved_call call = {0};

        peeked(calls, SOCKET_SEND_END, 1, 20, cases[i].end_seq, cases[i].returned);
        assert_int_equal(socket_calls_hold(calls, 30), 30);
        assert_int_equal(socket_calls_resolve(calls, &begun.header, &call), cases[i].length != 0);
        assert_int_equal(call.message.position, cases[i].position);
        assert_int_equal(call.message.length, cases[i].length);
        assert_int_equal(!!(call.flags & EVENT_WEAKENED), cases[i].length == 1);
        socket_calls_free(calls);
    }
}

TEST(a_second_send_blocked_on_the_socket_is_an_event_that_claims_nothing)
{
    struct socket_calls *calls = with_tcp_endpoint();
    struct socket_record first = peeked(calls, SOCKET_SEND_BEGIN, 1, 10, 100, 0);
    struct socket_record second = peeked(calls, SOCKET_SEND_BEGIN, 2, 20, 500, 0);
    struct resolved_call call;

    assert_true(socket_calls_resolve(calls, &first.header, &call));
    assert_int_equal(call.flags, EVENT_SEND);
    assert_true(socket_calls_resolve(calls, &second.header, &call));
    assert_int_equal(call.flags, EVENT_SEND | EVENT_WEAKENED);
    assert_int_equal(call.message.length, 0);
    socket_calls_free(calls);
}

/* On a pipe, `seq` stands for the length of the queue. */
TEST(a_read_that_is_stamped_after_a_later_send_keeps_its_own)
{
    struct socket_calls *calls = socket_calls_new(1, 2);
    struct endpoint_record pipe = description(ENDPOINT, CHANNEL_PIPE, 0);
    struct resolved_call sent, later, received;

    socket_calls_peek(calls, &pipe.header);

    struct socket_record first = peeked(calls, SOCKET_SEND_BEGIN, 1, 10, 0, 0);

    peeked(calls, SOCKET_SEND_END, 1, 11, 4, 4);
    peeked(calls, SOCKET_RECEIVE_BEGIN, 2, 12, 4, 0);

    struct socket_record read = peeked(calls, SOCKET_RECEIVE, 2, 30, 0, 4);
    struct socket_record second = peeked(calls, SOCKET_SEND_BEGIN, 1, 20, 0, 0);

    peeked(calls, SOCKET_SEND_END, 1, 21, 4, 4);
    assert_true(socket_calls_resolve(calls, &first.header, &sent));
    assert_true(socket_calls_resolve(calls, &second.header, &later));
    assert_true(socket_calls_resolve(calls, &read.header, &received));
    assert_int_equal(received.message.endpoint->id, sent.message.endpoint->id);
    assert_int_equal(received.message.position, sent.message.position);
    socket_calls_free(calls);
}

static void complete(struct socket_calls *calls, uint32_t number, uint32_t seq)
{
    struct completion_record record = {.header = {.kind = SOCKET_COMPLETION, .target = 1},
                                       .endpoint = ENDPOINT,
                                       .ring = 5,
                                       .copied_seq = seq + 10,
                                       .length = 10,
                                       .number = number};
    struct resolved_call call;

    assert_false(socket_calls_resolve(calls, &record.header, &call));
}

/* The first byte of the next receive that is released, or 0. */
static uint64_t released(struct socket_calls *calls, uint64_t ring, uint32_t completions)
{
    struct progress_record record = {{.kind = SOCKET_PROGRESS, .target = 1}, ring, completions};
    struct resolved_call call;

    return socket_calls_release(calls, &record.header, &call) ? call.message.position : 0;
}

TEST(a_completion_is_a_receive_only_once_its_ring_has_been_consumed_that_far)
{
    struct socket_calls *calls = with_tcp_endpoint();

    complete(calls, UINT32_MAX, 100);
    complete(calls, 1, 110);
    complete(calls, 2, 120);
    assert_int_equal(released(calls, 5, UINT32_MAX - 1), 0);
    assert_int_equal(released(calls, 6, 2), 0);
    assert_int_equal(released(calls, 5, 1), 100);
    assert_int_equal(released(calls, 5, 1), 110);
    assert_int_equal(released(calls, 5, 1), 0);

    /* Another ring in the same memory. */
    complete(calls, 1, 900);
    assert_int_equal(released(calls, 5, 2), 900);
    assert_int_equal(released(calls, 5, 2), 0);
    socket_calls_free(calls);
}

TEST(a_day_of_short_connections_leaves_the_tables_small)
{
    struct endpoint_table table = {.recorder_uid = 1};
    uint64_t first_end = 0;

    for (uint64_t id = 1; id <= 86400; id++) {
        int64_t now_ns = (int64_t)id * SECOND;
        struct endpoint_record record = description(id, CHANNEL_PIPE, now_ns);

        endpoint_table_describe(&table, &record);

        struct link *link = endpoint_table_link(&table, endpoint_table_find(&table, id, now_ns), 0);

        link_send_begin(link, &(struct link_call){.id = 1, .target = 1});
        link_send_end(link, &(struct link_call){.id = 1, .length = 9, .queued = 9});
        first_end = first_end ? first_end : link->next_position;
        endpoint_table_forget_idle(&table, now_ns);
        assert_in_range(table.endpoints.count, 1, 30);
        assert_in_range(table.links.count, 1, 17000);
    }

    /* A link that comes back goes on past its old positions. */
    struct endpoint_record again = description(1, CHANNEL_PIPE, 86401 * SECOND);

    endpoint_table_describe(&table, &again);
    assert_true(endpoint_table_link(&table, endpoint_table_find(&table, 1, 0), 0)->next_position >=
                first_end);
    endpoint_table_free(&table);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_send_is_waited_for_briefly_and_then_open_ended),
        cmocka_unit_test(a_send_is_exact_weakened_or_dropped_by_how_far_the_sequence_moved),
        cmocka_unit_test(a_second_send_blocked_on_the_socket_is_an_event_that_claims_nothing),
        cmocka_unit_test(a_completion_is_a_receive_only_once_its_ring_has_been_consumed_that_far),
        cmocka_unit_test(a_read_that_is_stamped_after_a_later_send_keeps_its_own),
        cmocka_unit_test(a_day_of_short_connections_leaves_the_tables_small),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
