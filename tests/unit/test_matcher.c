#include "support/unit.h"

#include "base/nanos.h"
#include "support/world.h"

static struct address v4(uint8_t network, uint8_t host, uint16_t port)
{
    return (struct address){{[10] = 0xff, 0xff, network, 0, 0, host}, port};
}

struct connection {
    struct endpoint client, server;
};

/* The client's first byte has the number `up`, and the server's `down`. */
static struct connection connect_tcp(uint64_t id, uint8_t network, uint32_t up, uint32_t down)
{
    struct address client = v4(network, 1, 40000);
    struct address server = v4(network, 2, 80);

    return (struct connection){
        {id, TRANSPORT_TCP, .scope = 1, .local = client, .remote = server, .first_send_seq = up,
         .first_receive_seq = down},
        {id + 1, TRANSPORT_TCP, .scope = 2, .local = server, .remote = client, .first_send_seq = down,
         .first_receive_seq = up},
    };
}

static struct message bytes(const struct endpoint *endpoint, uint64_t position, uint32_t length)
{
    return (struct message){endpoint, position, length};
}

TEST(a_receive_depends_on_the_send_of_its_last_byte_across_a_wrap)
{
    uint32_t first = UINT32_MAX - 14;
    struct connection tcp = connect_tcp(1, 10, first, 500);
    struct world world;

    world_init(&world, 2, 2);
    for (uint32_t i = 0; i < 3; i++)
        world_send(&world, 0, 100 + i, bytes(&tcp.client, first + 10 * i, 10));
    world_receive(&world, 2, 50, bytes(&tcp.server, first, 4));
    world_receive(&world, 2, 51, bytes(&tcp.server, first + 4, 6));
    world_receive(&world, 2, 52, bytes(&tcp.server, first + 10, 11));
    world_finish(&world);
    assert_edge(&world, 2, 1, 0, 1);
    assert_edge(&world, 2, 2, 0, 1);
    assert_edge(&world, 2, 3, 0, 3);
    assert_int_equal(order_totals(world.order)->peer_count, 0);
    world_free(&world);
}

TEST(bytes_that_no_seen_send_holds_give_a_weaker_edge_or_none)
{
    struct connection tcp = connect_tcp(1, 10, 1000, 500);
    struct world world;

    world_init(&world, 2, 2);
    world_send(&world, 0, 10, bytes(&tcp.client, 1010, 10));
    world_receive(&world, 2, 20, bytes(&tcp.server, 1000, 10));
    world_receive(&world, 2, 21, bytes(&tcp.server, 1010, 15));
    world_receive(&world, 2, 22, bytes(&tcp.server, 1025, 5));
    world_finish(&world);
    assert_no_edge(&world, 2, 1);
    assert_edge(&world, 2, 2, 0, 1);
    assert_no_edge(&world, 2, 3);
    assert_int_equal(order_totals(world.order)->weakened, 1);
    world_free(&world);
}

/* The long read took bytes 1000 to 1009 and, after its rival, 1020 to 1029. */
TEST(a_read_that_let_a_rival_in_is_not_tied_to_the_rivals_bytes)
{
    struct connection tcp = connect_tcp(1, 10, 1000, 500);
    struct world world;

    world_init(&world, 2, 2);
    world_send(&world, 0, 10, bytes(&tcp.client, 1010, 10));
    world_receive(&world, 2, 20, bytes(&tcp.server, 1010, 10));
    world_receive(&world, 3, 21, bytes(&tcp.server, 1010, 20));
    world_finish(&world);
    assert_edge(&world, 2, 1, 0, 1);
    assert_no_edge(&world, 3, 1);
    world_free(&world);
}

TEST(an_open_ended_send_lasts_until_the_next)
{
    struct connection tcp = connect_tcp(1, 10, 1000, 500);
    struct world world;

    world_init(&world, 2, 1);
    world_send(&world, 0, 10, bytes(&tcp.client, 1000, 0));
    world_send(&world, 0, 90, bytes(&tcp.client, 9000, 10));
    world_receive(&world, 2, 20, bytes(&tcp.server, 1000, 8000));
    world_receive(&world, 2, 21, bytes(&tcp.server, 9000, 10));
    world_finish(&world);
    assert_edge(&world, 2, 1, 0, 1);
    assert_edge(&world, 2, 2, 0, 2);
    world_free(&world);
}

TEST(bytes_that_two_processes_both_claim_have_no_edge)
{
    struct connection tcp = connect_tcp(1, 10, 1000, 500);
    struct world world;

    world_init(&world, 2, 4);
    world_send(&world, 0, 10, bytes(&tcp.client, 1000, 10));
    world_send(&world, 1, 11, bytes(&tcp.client, 1000, 10));
    world_send(&world, 1, 12, bytes(&tcp.client, 1020, 10));
    world_receive(&world, 2, 20, bytes(&tcp.server, 1000, 10));
    world_receive(&world, 2, 21, bytes(&tcp.server, 1010, 20));
    world_finish(&world);
    assert_no_edge(&world, 2, 1);
    assert_edge(&world, 2, 2, 1, 2);
    world_free(&world);
}

TEST(loopback_does_not_reach_another_namespace_even_with_equal_numbers)
{
    struct connection tcp = connect_tcp(1, 127, 1000, 500);
    struct world world;

    world_init(&world, 1, 2);
    world_send(&world, 0, 10, bytes(&tcp.client, 1000, 10));
    world_receive(&world, 1, 20, bytes(&tcp.server, 1000, 10));
    world_finish(&world);
    assert_no_edge(&world, 1, 1);

    const struct order_totals *totals = order_totals(world.order);

    assert_int_equal(totals->peer_count, 2);
    assert_string_equal(totals->peers[0].name, "tcp 127.0.0.2:80");
    assert_string_equal(totals->peers[1].name, "tcp 127.0.0.1 (client of port 80)");
    world_free(&world);
}

TEST(a_reused_port_is_another_connection)
{
    struct connection old = connect_tcp(1, 10, 1000, 500);
    struct connection new = connect_tcp(3, 10, 70000, 69000);
    struct world world;

    world_init(&world, 2, 2);
    world_send(&world, 0, 10, bytes(&old.client, 1000, 0));
    world_receive(&world, 2, 20, bytes(&new.server, 70000, 10));
    world_finish(&world);
    assert_no_edge(&world, 2, 1);
    world_free(&world);
}

static void mark(struct world *world, uint32_t process, int64_t t_ns, enum event_flag flag)
{
    script_add(&world->hosts[process / 2], process, t_ns)->flags |= flag;
}

static struct origin origin_of_bytes_received_after_an_end(int64_t end_ns)
{
    struct connection tcp = connect_tcp(1, 10, 1000, 500);
    struct world world;

    world_init(&world, 2, 1);
    world_send(&world, 0, 10, bytes(&tcp.client, 1000, 10));
    mark(&world, 0, end_ns, EVENT_END);
    world_receive(&world, 2, 20, bytes(&tcp.server, 1000, 10));
    world_receive(&world, 2, 40, bytes(&tcp.server, 1010, 10));
    world_finish(&world);

    struct origin origin = world.steps[2].items[1].origin;

    world_free(&world);
    return origin;
}

TEST(bytes_past_the_last_recorded_send_follow_the_senders_end_if_it_is_near)
{
    assert_int_equal(origin_of_bytes_received_after_an_end(50).index, 2);
    assert_int_equal(origin_of_bytes_received_after_an_end(50).process, 0);
    assert_int_equal(origin_of_bytes_received_after_an_end(SECOND).process, ID_NONE);
}

TEST(bytes_read_before_a_socket_was_first_seen_precede_the_start)
{
    struct connection first = connect_tcp(1, 10, 1000, 500);
    struct connection second = connect_tcp(3, 11, 7000, 600);
    struct world world;

    first.server.first_receive_seq = 1010;
    second.server.first_receive_seq = 7010;
    world_init(&world, 2, 1);
    world_send(&world, 0, 10, bytes(&first.client, 1000, 10));
    world_send(&world, 1, 11, bytes(&second.client, 7000, 10));
    world_send(&world, 0, 12, bytes(&first.client, 1010, 10));
    mark(&world, 2, 20, EVENT_START);
    script_add(&world.hosts[1], 2, 21);
    script_add(&world.hosts[1], 2, 22);
    world_receive(&world, 2, 30, bytes(&first.server, 1010, 10));
    world_send(&world, 2, 31, bytes(&second.server, 600, 10));
    world_finish(&world);
    assert_edge(&world, 2, 1, 0, 1);
    assert_edge(&world, 2, 2, 1, 1);
    assert_no_edge(&world, 2, 3);
    assert_edge(&world, 2, 4, 0, 2);
    assert_int_equal(order_totals(world.order)->unmatched, 0);
    world_free(&world);
}

static uint32_t sender_through_nat(uint32_t server_next_seq)
{
    struct connection tcp = connect_tcp(1, 10, 1000, 500);
    struct world world;

    tcp.server.remote = v4(192, 9, 61000);
    tcp.server.first_send_seq = server_next_seq;
    world_init(&world, 2, 2);
    world_send(&world, 0, 10, bytes(&tcp.client, 1000, 10));
    world_receive(&world, 2, 5, bytes(&tcp.server, 1000, 10));
    world_send(&world, 2, 6, bytes(&tcp.server, server_next_seq, 10));
    world_finish(&world);

    uint32_t sender = world.steps[2].items[0].origin.process;

    world_free(&world);
    return sender;
}

TEST(through_nat_both_directions_must_have_equal_numbers)
{
    assert_int_equal(sender_through_nat(500), 0);
    assert_int_equal(sender_through_nat(501), ID_NONE);
}

TEST(equal_datagrams_depend_on_the_first_send_and_never_on_a_later_one)
{
    struct connection udp = connect_tcp(1, 10, 0, 0);
    struct world world;

    udp.client.transport = udp.server.transport = TRANSPORT_UDP;
    world_init(&world, 1, 8);
    world_receive(&world, 1, 5, bytes(&udp.server, 77, 4));
    world_send(&world, 0, 10, bytes(&udp.client, 77, 4));
    world_send(&world, 0, 11, bytes(&udp.client, 77, 4));
    world_receive(&world, 1, 20, bytes(&udp.server, 77, 4));
    world_receive(&world, 1, 21, bytes(&udp.server, 77, 4));
    world_receive(&world, 1, 22, bytes(&udp.server, 78, 4));
    world_finish(&world);
    assert_no_edge(&world, 1, 1);
    assert_edge(&world, 1, 2, 0, 1);
    assert_edge(&world, 1, 3, 0, 1);
    assert_no_edge(&world, 1, 4);
    assert_int_equal(order_totals(world.order)->weakened, 2);
    world_free(&world);
}

TEST(a_pipe_with_two_writers_ties_each_byte_to_its_own)
{
    struct endpoint writer = {1, TRANSPORT_PIPE, .scope = 1, .send_link = 9};
    struct endpoint reader = {2, TRANSPORT_PIPE, .scope = 1, .receive_link = 9};
    struct world world;

    world_init(&world, 1, 1);
    world_send(&world, 0, 10, bytes(&writer, 0, 5));
    world_send(&world, 1, 11, bytes(&writer, 5, 5));
    world_receive(&world, 1, 20, bytes(&reader, 0, 5));
    world_receive(&world, 0, 21, bytes(&reader, 5, 5));
    world_finish(&world);
    assert_edge(&world, 1, 2, 0, 1);
    assert_edge(&world, 0, 2, 1, 1);
    world_free(&world);
}

TEST(forgetting_many_short_connections_keeps_their_counts_and_the_long_one)
{
    enum {
        SHORT = 100000
    };
    struct connection kept = connect_tcp(1, 10, 0, 500);
    struct endpoint *clients = NEW_ARRAY(struct endpoint, SHORT);
    struct world world;

    world_init(&world, 1, SCRIPT_BATCH_MAX);
    for (uint32_t i = 0; i < SHORT; i++) {
        clients[i] = connect_tcp(10 + 2 * i, 11, 5, 6).server;
        world_receive(&world, 1, i * SECOND, bytes(&clients[i], 5, 1));
        world_send(&world, 0, i * SECOND, bytes(&kept.client, i, 1));
        world_receive(&world, 1, i * SECOND + 1, bytes(&kept.server, i, 1));
    }
    world_finish(&world);

    const struct order_totals *totals = order_totals(world.order);

    assert_int_equal(totals->messages, SHORT);
    assert_int_equal(totals->peer_count, 1);
    assert_int_equal(totals->peers[0].receives, SHORT);
    world_free(&world);
    free(clients);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_receive_depends_on_the_send_of_its_last_byte_across_a_wrap),
        cmocka_unit_test(bytes_that_no_seen_send_holds_give_a_weaker_edge_or_none),
        cmocka_unit_test(a_read_that_let_a_rival_in_is_not_tied_to_the_rivals_bytes),
        cmocka_unit_test(an_open_ended_send_lasts_until_the_next),
        cmocka_unit_test(bytes_that_two_processes_both_claim_have_no_edge),
        cmocka_unit_test(loopback_does_not_reach_another_namespace_even_with_equal_numbers),
        cmocka_unit_test(a_reused_port_is_another_connection),
        cmocka_unit_test(bytes_past_the_last_recorded_send_follow_the_senders_end_if_it_is_near),
        cmocka_unit_test(bytes_read_before_a_socket_was_first_seen_precede_the_start),
        cmocka_unit_test(through_nat_both_directions_must_have_equal_numbers),
        cmocka_unit_test(equal_datagrams_depend_on_the_first_send_and_never_on_a_later_one),
        cmocka_unit_test(a_pipe_with_two_writers_ties_each_byte_to_its_own),
        cmocka_unit_test(forgetting_many_short_connections_keeps_their_counts_and_the_long_one),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
