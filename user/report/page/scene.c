#include "report/page/scene.h"

#include "report/witness.h"
#include "report/wording.h"

enum {
    LANES_MAX = 8,
    BANDS_MAX = 4,
    CAVEATS_MAX = 8,
    EXCHANGES_MAX = 24,
    REACH_LEAST = 3,
    REACH_OF_LIFE = 4,
};

struct lane {
    uint32_t process;
    struct witness_state state;
    struct clip messages, life, bands[BANDS_MAX];
    size_t band_count;
};

struct scene {
    const struct catalog *catalog;
    size_t property;
    uint64_t number;
    bool closest;
    int64_t skew_ns, anchor_ns;
    struct witness_bounds bounds;
    char *key, *story, *doubt;
    ARRAY(char *) caveats;
    ARRAY(struct exchange) exchanges;
    ARRAY(struct lane) lanes;
    size_t processes_left_out, caveats_left_out;
};

static bool has_lane(const struct scene *scene, uint32_t process)
{
    ARRAY_FOR_EACH (lane, scene->lanes)
        if (lane->process == process)
            return true;
    return false;
}

static void add_lane(struct scene *scene, const struct finding *finding, uint32_t process)
{
    if (process >= finding->state_count || scene->lanes.count == LANES_MAX || has_lane(scene, process))
        return;

    struct lane lane = {.process = process, .state = witness_state_copy(&finding->states[process])};
    size_t count = lane.state.value_count;

    lane.band_count = count < BANDS_MAX ? count : BANDS_MAX;
    ARRAY_PUSH(scene->lanes, lane);
}

/* Those that matter, those that set the skew, and in a small system all the others too. */
static void choose_lanes(struct scene *scene, const struct finding *finding)
{
    uint32_t chosen[LANES_MAX];
    size_t count = witness_choose(finding, chosen, LANES_MAX, &scene->processes_left_out);

    for (size_t i = 0; i < count; i++)
        add_lane(scene, finding, chosen[i]);
    for (uint32_t process = 0; process < finding->state_count && finding->state_count <= LANES_MAX; process++)
        add_lane(scene, finding, process);
    if (finding->skew_ns)
        add_lane(scene, finding, scene->bounds.earliest);
    add_lane(scene, finding, scene->bounds.latest);
}

struct scene *scene_new(const struct catalog *catalog, const struct result *result, size_t property,
                        bool closest)
{
    struct scene *scene = NEW(struct scene);

    *scene = (struct scene){
        .catalog = catalog,
        .property = property,
        .number = result->number,
        .closest = closest,
        .skew_ns = result->finding->skew_ns,
        .bounds = witness_bounds(result->finding),
        .key = result->finding->key ? wording_value(0, result->finding->key) : NULL,
        .story = wording_finding(catalog, result->finding),
        .doubt = result->doubt ? wording_doubt(result->doubt) : NULL,
    };
    if (scene->bounds.latest != ID_NONE)
        scene->anchor_ns = scene->bounds.latest_first_ns;
    else if (scene->bounds.earliest != ID_NONE)
        scene->anchor_ns = scene->bounds.earliest_last_ns;
    choose_lanes(scene, result->finding);
    for (size_t i = 0; i < result->caveat_count && i < CAVEATS_MAX; i++)
        ARRAY_PUSH(scene->caveats, wording_caveat(catalog, &result->caveats[i]));
    scene->caveats_left_out = result->caveat_count - scene->caveats.count;
    for (size_t i = result->exchange_count; i-- && scene->exchanges.count < EXCHANGES_MAX;)
        if (has_lane(scene, result->exchanges[i].sender) && has_lane(scene, result->exchanges[i].receiver))
            ARRAY_PUSH(scene->exchanges, result->exchanges[i]);
    return scene;
}

static void ask(struct clipper *clipper, const struct lane *lane, struct clip *clip, uint32_t subject,
                const char *key, size_t reach)
{
    *clip = (struct clip){lane->process, subject, lane->state.events,
                          .reach = reach < REACH_LEAST ? REACH_LEAST : reach, .key = key};
    clipper_ask(clipper, clip);
}

void scene_ask(struct scene *scene, struct clipper *clipper, size_t sightings)
{
    ARRAY_FOR_EACH (lane, scene->lanes) {
        /* Half for messages and half for values, on each of two sides. */
        size_t reach = sightings / scene->lanes.count / 4;

        ask(clipper, lane, &lane->messages, SUBJECT_MESSAGES, NULL, reach);
        ask(clipper, lane, &lane->life, SUBJECT_LIFE, NULL, REACH_OF_LIFE);
        for (size_t i = 0; i < lane->band_count; i++)
            ask(clipper, lane, &lane->bands[i], lane->state.values[i].variable, lane->state.values[i].key,
                reach / lane->band_count);
    }
}

void scene_mark_names(const struct scene *scene, bool *processes, bool *sites)
{
    ARRAY_FOR_EACH (lane, scene->lanes) {
        processes[lane->process] = true;
        ARRAY_FOR_EACH (sighting, lane->messages.sightings)
            if (sighting->sender != ID_NONE)
                processes[sighting->sender] = true;
        for (size_t i = 0; i < lane->band_count; i++)
            ARRAY_FOR_EACH (sighting, lane->bands[i].sightings)
                if (sighting->site != ID_NONE)
                    sites[sighting->site] = true;
    }
}

static void put_offset(const struct scene *scene, struct json *json, const char *key, int64_t time_ns)
{
    json_time(json, key,
              time_ns == TIME_MIN || time_ns == TIME_MAX ? time_ns : time_sub(time_ns, scene->anchor_ns));
}

/* Each sighting is an array that begins [time, event]. It goes on with the value and the site for a variable,
 * and otherwise with the event's flags, and for a matched receive the sender, its event and its time. */
static void put_clip(const struct scene *scene, struct json *json, const char *key, const struct clip *clip)
{
    json_open(json, key, '{');
    json_boolean(json, "moreBefore", clip->more_before);
    json_boolean(json, "moreAfter", clip->more_after);
    json_open(json, "seen", '[');
    ARRAY_FOR_EACH (sighting, clip->sightings) {
        json_open(json, NULL, '[');
        json_integer(json, NULL, time_sub(sighting->at_ns, scene->anchor_ns));
        json_count(json, NULL, sighting->index);
        if (clip->subject != SUBJECT_MESSAGES && clip->subject != SUBJECT_LIFE) {
            json_take(json, NULL, wording_value(sighting->value, sighting->text));
            if (sighting->site != ID_NONE)
                json_count(json, NULL, sighting->site);
        } else {
            json_count(json, NULL, sighting->flags);
        }
        if (clip->subject == SUBJECT_MESSAGES && sighting->sender != ID_NONE) {
            json_count(json, NULL, sighting->sender);
            json_count(json, NULL, sighting->send_index);
            json_integer(json, NULL, time_sub(sighting->sent_ns, scene->anchor_ns));
        }
        json_close(json, ']');
    }
    json_close(json, ']');
    json_close(json, '}');
}

static void put_lane(const struct scene *scene, struct json *json, const struct lane *lane)
{
    json_open(json, NULL, '{');
    json_count(json, "process", lane->process);
    json_boolean(json, "matters", lane->state.matters);
    json_count(json, "events", lane->state.events);
    put_offset(scene, json, "cut", witness_cut_ns(&lane->state, &scene->bounds));
    json_open(json, "values", '[');
    for (size_t i = 0; i < lane->state.value_count; i++) {
        const struct witness_value *value = &lane->state.values[i];

        json_open(json, NULL, '{');
        json_take(json, "name", wording_read(scene->catalog, value));
        json_take(json, "value", wording_value(value->value, value->text));
        if (lane->state.matters)
            json_take(json, "origin", wording_origin(scene->catalog, value, scene->anchor_ns));
        if (i < lane->band_count && !value->previous)
            put_clip(scene, json, "band", &lane->bands[i]);
        json_close(json, '}');
    }
    json_close(json, ']');
    put_clip(scene, json, "messages", &lane->messages);
    put_clip(scene, json, "life", &lane->life);
    json_close(json, '}');
}

void scene_write(const struct scene *scene, struct json *json)
{
    json_open(json, NULL, '{');
    json_count(json, "property", scene->property);
    json_count(json, "number", scene->number);
    json_boolean(json, "closest", scene->closest);
    json_integer(json, "takes", scene->skew_ns);
    json_integer(json, "skew", witness_skew(&scene->bounds));
    json_digits(json, "anchor", scene->anchor_ns);
    json_string(json, "key", scene->key);
    json_string(json, "story", scene->story);
    json_string(json, "doubt", scene->doubt);
    json_count(json, "processesLeftOut", scene->processes_left_out);
    json_count(json, "caveatsLeftOut", scene->caveats_left_out);
    json_open(json, "caveats", '[');
    ARRAY_FOR_EACH (caveat, scene->caveats)
        json_string(json, NULL, *caveat);
    json_close(json, ']');
    json_open(json, "exchanges", '[');
    ARRAY_FOR_EACH (exchange, scene->exchanges) {
        json_open(json, NULL, '[');
        json_count(json, NULL, exchange->sender);
        json_count(json, NULL, exchange->send_index);
        json_integer(json, NULL, time_sub(exchange->sent_ns, scene->anchor_ns));
        json_count(json, NULL, exchange->receiver);
        json_count(json, NULL, exchange->receive_index);
        json_integer(json, NULL, time_sub(exchange->received_ns, scene->anchor_ns));
        json_close(json, ']');
    }
    json_close(json, ']');
    json_open(json, "lanes", '[');
    ARRAY_FOR_EACH (lane, scene->lanes)
        put_lane(scene, json, lane);
    json_close(json, ']');
    json_close(json, '}');
}

void scene_free(struct scene *scene)
{
    if (!scene)
        return;
    ARRAY_FOR_EACH (lane, scene->lanes) {
        for (size_t i = 0; i < lane->band_count; i++)
            clip_free(&lane->bands[i]);
        clip_free(&lane->messages);
        clip_free(&lane->life);
        witness_state_free(&lane->state);
    }
    ARRAY_FOR_EACH (caveat, scene->caveats)
        free(*caveat);
    ARRAY_FREE(scene->caveats);
    ARRAY_FREE(scene->exchanges);
    ARRAY_FREE(scene->lanes);
    free(scene->key);
    free(scene->story);
    free(scene->doubt);
    free(scene);
}
