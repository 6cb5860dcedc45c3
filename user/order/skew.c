#include "order/skew.h"

#include "base/nanos.h"
#include "order/hull.h"
#include "order/recent.h"
#include "order/stamper.h"
#include "order/tick.h"

#include <math.h>
#include <sys/param.h>

enum {
    SIGHTINGS_KEPT = 2 * RECENT_KEPT
};

struct tally {
    struct transits transits;
    __int128 total_ns;
};

struct way {
    struct tally messages, packets;
    struct hull hull; /* of (the time on a's clock, the transit) */
};

/* Hosts are numbered with the recorders first, then the processes. */
struct link {
    uint32_t a, b; /* a < b */
    struct way forth, back;
};

/* The first time that a packet with one key was seen to leave, and to arrive. */
struct sighting {
    int64_t t_ns[2];
    uint32_t recorder[2];
};

struct skew {
    const struct catalog *catalog;
    ARRAY(struct link) links;
    struct map link_of_hosts;
    RING(struct sighting) sightings;
    struct recent sighting_of_packet;
    ARRAY(struct tick_gauge) gauges; /* by host */
    ARRAY(struct skew_pair) pairs;
    ARRAY(char *) host_names;
};

struct skew *skew_new(const struct catalog *catalog)
{
    struct skew *skew = NEW(struct skew);

    skew->catalog = catalog;
    return skew;
}

static uint32_t host_of(const struct catalog *catalog, uint32_t process)
{
    uint32_t recorder = catalog->processes.items[process].recorder;

    return recorder != ID_NONE ? recorder : (uint32_t)catalog->recorders.count + process;
}

static void note(struct skew *skew, uint32_t from, int64_t sent_ns, uint32_t to, int64_t received_ns,
                 bool packet)
{
    if (from == to)
        return;

    uint64_t number = map_get(&skew->link_of_hosts, MIN(from, to), MAX(from, to));

    if (number >= skew->links.count) {
        number = skew->links.count;
        map_put(&skew->link_of_hosts, MIN(from, to), MAX(from, to), number);
        ARRAY_PUSH(skew->links, (struct link){.a = MIN(from, to), .b = MAX(from, to)});
    }

    struct way *way = from < to ? &skew->links.items[number].forth : &skew->links.items[number].back;
    struct tally *tally = packet ? &way->packets : &way->messages;
    struct transits *transits = &tally->transits;
    int64_t transit_ns = time_sub(received_ns, sent_ns);

    transits->least_ns = transits->count ? MIN(transits->least_ns, transit_ns) : transit_ns;
    transits->most_ns = transits->count ? MAX(transits->most_ns, transit_ns) : transit_ns;
    transits->count++;
    tally->total_ns += transit_ns;
    hull_add(&way->hull, (struct point){from < to ? sent_ns : received_ns, transit_ns});
}

/* Only TCP data names itself for certain. A packet is known by its first byte, which stays first when it is
 * split or joined to later ones on the way; a copy that is sent again cannot arrive before the first left. */
static void note_packet(struct skew *skew, const struct packet *packet)
{
    const struct endpoint *endpoint = packet->message.endpoint;
    bool out = packet->outgoing;
    uint64_t ports = out ? (uint64_t)endpoint->local.port << 16 | endpoint->remote.port
                         : (uint64_t)endpoint->remote.port << 16 | endpoint->local.port;

    if (endpoint->transport != TRANSPORT_TCP || !packet->message.length)
        return;

    uint64_t number = recent_get(&skew->sighting_of_packet, ports, packet->message.position);

    if (number < skew->sightings.head || number >= skew->sightings.tail) {
        number = skew->sightings.tail;
        recent_put(&skew->sighting_of_packet, ports, packet->message.position, number);
        skew->sightings.head += RING_COUNT(skew->sightings) == SIGHTINGS_KEPT;
        *RING_ADD(skew->sightings) = (struct sighting){.recorder = {ID_NONE, ID_NONE}};
    }

    struct sighting *seen = &RING_AT(skew->sightings, number);

    if (seen->recorder[out] != ID_NONE)
        return;
    seen->recorder[out] = packet->recorder;
    seen->t_ns[out] = packet->t_ns;
    if (seen->recorder[!out] != ID_NONE)
        note(skew, seen->recorder[true], seen->t_ns[true], seen->recorder[false], seen->t_ns[false], true);
}

void skew_push(struct skew *skew, const struct step_batch *batch)
{
    ARRAY_EXTEND_TO(skew->gauges, skew->catalog->recorders.count + skew->catalog->processes.count);
    for (size_t i = 0; i < batch->step_count; i++) {
        const struct step *step = &batch->steps[i];
        uint32_t host = host_of(skew->catalog, step->event->process);

        tick_gauge_add(&skew->gauges.items[host], event_time(step->event));
        if (step->origin.process != ID_NONE)
            note(skew, host_of(skew->catalog, step->origin.process), step->origin.t_ns, host,
                 event_time(step->event), false);
    }
    for (size_t i = 0; i < batch->packet_count; i++)
        note_packet(skew, &batch->packets[i]);
}

/* Recorders with one host name are told apart by their first process. */
static const char *name_host(struct skew *skew, uint32_t host)
{
    const struct catalog *catalog = skew->catalog;
    size_t namesakes = 0;

    if (host >= catalog->recorders.count)
        return catalog_process_name(catalog, host - (uint32_t)catalog->recorders.count);

    const char *name = catalog->recorders.items[host].host;

    ARRAY_EXTEND_TO(skew->host_names, catalog->recorders.count);
    ARRAY_FOR_EACH (recorder, catalog->recorders)
        namesakes += !strcmp(recorder->host, name);
    ARRAY_FOR_EACH (process, catalog->processes)
        if (namesakes > 1 && process->recorder == host && !skew->host_names.items[host])
            skew->host_names.items[host] = xasprintf("%s/%s", name, process->name);
    return skew->host_names.items[host] ? skew->host_names.items[host] : name;
}

static struct transits finish_tally(const struct tally *tally)
{
    struct transits transits = tally->transits;

    transits.mean_ns = transits.count ? (int64_t)(tally->total_ns / transits.count) : 0;
    return transits;
}

/* A receive came up to a tick after its stamp, so a transit may be that much longer than it shows. */
static int64_t least_transit(const struct way *way, int64_t receivers_tick_ns)
{
    int64_t least_ns = TIME_MAX;

    ARRAY_FOR_EACH (point, way->hull.points)
        least_ns = MIN(least_ns, point->y);
    return time_add(least_ns, receivers_tick_ns - 1);
}

static void bound_offset(const struct link *link, struct skew_pair *pair)
{
    pair->offset_least_ns =
        link->back.hull.points.count ? time_sub(0, least_transit(&link->back, pair->a_tick_ns)) : TIME_MIN;
    pair->offset_most_ns = least_transit(&link->forth, pair->b_tick_ns);
}

static void bound_drift(const struct link *link, struct skew_pair *pair)
{
    long double a_slack_ns = pair->a_tick_ns - 1, b_slack_ns = pair->b_tick_ns - 1;

    pair->drift_least_ppm = -INFINITY;
    pair->drift_most_ppm = INFINITY;
    ARRAY_FOR_EACH (above, link->forth.hull.points) {
        ARRAY_FOR_EACH (below, link->back.hull.points) {
            long double room_ns = (long double)above->y + below->y + a_slack_ns + b_slack_ns;
            long double apart_ns = fabsl((long double)above->x - below->x);

            if (apart_ns <= a_slack_ns)
                continue;

            double ppm = (double)(room_ns / (apart_ns + (room_ns < 0 ? a_slack_ns : -a_slack_ns)) * 1e6);

            if (above->x > below->x)
                pair->drift_most_ppm = fmin(pair->drift_most_ppm, ppm);
            else
                pair->drift_least_ppm = fmax(pair->drift_least_ppm, -ppm);
        }
    }
}

static void bound_clocks(const struct skew *skew, const struct link *link,
                         int64_t (*read)(const struct tick_gauge *), struct skew_pair *pair)
{
    pair->a_tick_ns = read(&skew->gauges.items[link->a]);
    pair->b_tick_ns = read(&skew->gauges.items[link->b]);
    bound_offset(link, pair);
    bound_drift(link, pair);
}

static struct skew_pair pair_of(struct skew *skew, struct link *link)
{
    hull_reduce(&link->forth.hull);
    hull_reduce(&link->back.hull);

    struct skew_pair pair = {
        .a = name_host(skew, link->a),
        .b = name_host(skew, link->b),
        .forth = {finish_tally(&link->forth.messages), finish_tally(&link->forth.packets)},
        .back = {finish_tally(&link->back.messages), finish_tally(&link->back.packets)},
    };

    bound_clocks(skew, link, tick_gauge_shown_ns, &pair);
    if (skew_pair_is_steady(&pair))
        return pair;

    /* A tick that is only suggested is believed if it explains the contradiction. */
    struct skew_pair coarser = pair;

    bound_clocks(skew, link, tick_gauge_suggested_ns, &coarser);
    return skew_pair_is_steady(&coarser) ? coarser : pair;
}

static int by_hosts(const void *left, const void *right)
{
    const struct link *x = left;
    const struct link *y = right;

    return x->a != y->a ? (x->a > y->a) - (x->a < y->a) : (x->b > y->b) - (x->b < y->b);
}

struct skew_survey skew_finish(struct skew *skew)
{
    struct skew_survey survey = {.host_count = skew->catalog->recorders.count};

    ARRAY_FOR_EACH (process, skew->catalog->processes)
        survey.host_count += process->recorder == ID_NONE;
    if (skew->links.count)
        qsort(skew->links.items, skew->links.count, sizeof(struct link), by_hosts);
    ARRAY_FOR_EACH (link, skew->links) {
        /* A check compares the stamps as they are, however coarse. */
        int64_t least_ns = MIN(least_transit(&link->forth, 1), least_transit(&link->back, 1));

        survey.least_epsilon_ns = MAX(survey.least_epsilon_ns, time_sub(0, least_ns));
        ARRAY_PUSH(skew->pairs, pair_of(skew, link));
    }
    survey.pairs = skew->pairs.items;
    survey.pair_count = skew->pairs.count;
    return survey;
}

void skew_free(struct skew *skew)
{
    ARRAY_FOR_EACH (link, skew->links) {
        ARRAY_FREE(link->forth.hull.points);
        ARRAY_FREE(link->back.hull.points);
    }
    ARRAY_FOR_EACH (name, skew->host_names)
        free(*name);
    ARRAY_FREE(skew->host_names);
    ARRAY_FREE(skew->gauges);
    ARRAY_FREE(skew->links);
    ARRAY_FREE(skew->pairs);
    RING_FREE(skew->sightings);
    recent_free(&skew->sighting_of_packet);
    map_free(&skew->link_of_hosts);
    free(skew);
}
