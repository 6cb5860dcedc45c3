/* Small seeded traces as steps, and what brute force says about them. The brute force works from the
 * definitions alone: it visits every snapshot, and shares no code with the detector but the evaluator and,
 * for absent processes, interval arithmetic. */
#pragma once

#include "phrase.h"

#include "detect/detector.h"

enum {
    TOY_V,
    TOY_W,
    TOY_ROLE, /* strings */
    TOY_HELD, /* numbers, by key */
    TOY_MODE, /* strings, by key */
    TOY_VARIABLE_COUNT,
    TOY_PROCESSES_MAX = 8,
};

extern const char *const TOY_VARIABLES[TOY_VARIABLE_COUNT], *const TOY_KEYS[3], *const TOY_STRINGS[3];

struct toy_event {
    struct event event;
    struct assignment assignments[TOY_VARIABLE_COUNT + 1];
    struct step step;
};

/* Processes p1, p2, ..., each with the variables v and w. */
struct toy {
    struct catalog catalog;
    size_t process_count;
    ARRAY(struct toy_event *) events; /* in a causal order */
    ARRAY(struct toy_event *) of[TOY_PROCESSES_MAX];
};

struct toy_shape {
    size_t processes, events;
    int64_t base_ns, offset_ns,
        step_ns;         /* the first time; how far clocks differ; the most between two events */
    bool extreme_values; /* w is near the ends of 64 bits */
    bool token;          /* values are mostly set by whoever was handed a token */
    bool landmarks;      /* starts, ends and exits */
};

void toy_init(struct toy *toy, size_t process_count);
void toy_add_process(struct toy *toy);
struct toy_event *toy_add(struct toy *toy, uint32_t process, int64_t l);
struct toy_event *toy_set(struct toy_event *event, uint32_t variable, int64_t value);
void toy_link(struct toy_event *receive, const struct toy_event *send);
void toy_generate(struct toy *toy, const struct toy_shape *shape, struct rng *rng);

/* Gives the processes role, held and mode too. With a token, each spell of v is also one of some key. */
void toy_add_keys_and_strings(struct toy *toy, bool token, struct rng *rng);
void toy_free(struct toy *toy);

/* Tells the catalog how each process begins, once the events' flags are final. */
void toy_note_outsets(struct toy *toy);

/* Steps [from, to) with the highest watermark that the rest allows. The caller frees `steps`. */
struct step_batch toy_batch(const struct toy *toy, size_t from, size_t to);

struct findings {
    ARRAY(struct finding *) list;
    size_t doubts;
};

/* Runs a detector over the whole trace, in batches of at most `batch_steps`. */
struct findings toy_detect(const struct toy *toy, const struct predicate *predicate,
                           const struct detector_options *options, size_t batch_steps);
void findings_free(struct findings *findings);

struct interval_ns {
    int64_t from_ns, to_ns;
};

/* Where the violations are: max(first) and min(last) of each that no other has both better. */
struct truth {
    ARRAY(struct interval_ns) violations;
    const struct phrase *phrase;
    const char *key;
};

struct truth brute_force(const struct toy *toy, const struct predicate *predicate, bool shared_span);

/* For one key, if the predicate has a free one. The phrase says what the predicate means. */
struct truth brute_force_phrase(const struct toy *toy, const struct predicate *predicate,
                                const struct phrase *phrase, const char *key, bool shared_span);

/* The least skew that makes a violation, `for` included, or -1. */
int64_t brute_margin(const struct toy *toy, const struct predicate *predicate, const struct truth *truth);

/* Describes the first way in which the findings are wrong, or returns NULL. */
const char *brute_judge(const struct toy *toy, const struct predicate *predicate, const struct truth *truth,
                        const struct detector_options *options, const struct findings *findings);
