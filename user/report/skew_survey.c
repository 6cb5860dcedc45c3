#include "report/skew_survey.h"

#include "report/json.h"
#include "report/pen.h"
#include "report/wording.h"

#include <inttypes.h>
#include <math.h>
#include <sys/param.h>

static bool is_bounded(const struct skew_pair *pair)
{
    return pair->offset_least_ns != TIME_MIN && pair->offset_most_ns != TIME_MAX;
}

static int64_t middle_offset(const struct skew_pair *pair)
{
    return pair->offset_least_ns / 2 + pair->offset_most_ns / 2;
}

static void json_transits(struct json *json, const char *key, const struct transits *transits)
{
    json_open(json, key, '{');
    json_count(json, "count", transits->count);
    if (transits->count) {
        json_integer(json, "transit_min_ns", transits->least_ns);
        json_integer(json, "transit_mean_ns", transits->mean_ns);
        json_integer(json, "transit_max_ns", transits->most_ns);
    }
    json_close(json, '}');
}

static void json_direction(struct json *json, const char *key, const struct skew_direction *direction)
{
    json_open(json, key, '{');
    json_transits(json, "messages", &direction->messages);
    json_transits(json, "packets", &direction->packets);
    json_close(json, '}');
}

static void json_ppm(struct json *json, const char *key, double ppm)
{
    json_key(json, key);
    if (isfinite(ppm))
        fprintf(json->out, "%.9g", ppm);
    else
        fputs("null", json->out);
}

static void json_pair(FILE *out, const struct skew_pair *pair)
{
    struct json json = {.out = out};

    json_open(&json, NULL, '{');
    json_string(&json, "type", "skew");
    json_string(&json, "a", pair->a);
    json_string(&json, "b", pair->b);
    json_time(&json, "offset_min_ns", MIN(pair->offset_least_ns, pair->offset_most_ns));
    json_time(&json, "offset_max_ns", MAX(pair->offset_least_ns, pair->offset_most_ns));
    json_boolean(&json, "steady", skew_pair_is_steady(pair));
    json_integer(&json, "a_tick_ns", pair->a_tick_ns);
    json_integer(&json, "b_tick_ns", pair->b_tick_ns);
    json_ppm(&json, "drift_min_ppm",
             pair->drift_least_ppm <= pair->drift_most_ppm ? pair->drift_least_ppm : NAN);
    json_ppm(&json, "drift_max_ppm",
             pair->drift_least_ppm <= pair->drift_most_ppm ? pair->drift_most_ppm : NAN);
    json_direction(&json, "a_to_b", &pair->forth);
    json_direction(&json, "b_to_a", &pair->back);
    json_close(&json, '}');
    fputc('\n', out);
}

/* Rounded to what duration_text can show, away from the interval so that it stays true. */
static struct time_text offset_text(int64_t offset_ns, int outward)
{
    int64_t unit_ns = 1;
    struct time_text out;

    while (offset_ns / unit_ns >= 10000 || offset_ns / unit_ns <= -10000)
        unit_ns *= 10;
    if (offset_ns % unit_ns && (offset_ns > 0) == (outward > 0))
        offset_ns = time_add(offset_ns, outward * unit_ns);
    snprintf(out.text, sizeof(out.text), "%s%.40s", offset_ns > 0 ? "+" : "", duration_text(offset_ns).text);
    return out;
}

static void put_offset(const struct printer *printer, const struct skew_pair *pair)
{
    struct time_text least = offset_text(pair->offset_least_ns, -1);
    struct time_text most = offset_text(pair->offset_most_ns, 1);
    struct pen pen = pen_start(printer, 0, 4);

    pen_put(&pen, STYLE_STRONG, "%s against %s:", pair->b, pair->a);
    if (pair->offset_least_ns == TIME_MIN)
        pen_put(&pen, STYLE_PLAIN, " offset at most %s (nothing came back to bound it from below)",
                most.text);
    else if (pair->offset_most_ns == TIME_MAX)
        pen_put(&pen, STYLE_PLAIN, " offset at least %s (nothing came back to bound it from above)",
                least.text);
    else if (skew_pair_is_steady(pair))
        pen_put(&pen, STYLE_PLAIN, " offset between %s and %s", least.text, most.text);
    else
        pen_put(&pen, STYLE_WARY, " the offset changed: it was at most %s once, and at least %s once",
                most.text, least.text);
    pen_end(&pen);
}

static void put_drift(const struct printer *printer, const struct skew_pair *pair)
{
    struct pen pen = pen_start(printer, 2, 4);

    if (pair->drift_least_ppm > pair->drift_most_ppm)
        pen_put(&pen, STYLE_WARY, "no steady drift fits: a clock was stepped or changed its rate");
    else if (isfinite(pair->drift_least_ppm) && isfinite(pair->drift_most_ppm))
        pen_put(&pen, STYLE_PLAIN, "drift between %+.2f and %+.2f ppm",
                floor(pair->drift_least_ppm * 100) / 100, ceil(pair->drift_most_ppm * 100) / 100);
    else
        pen_put(&pen, STYLE_PLAIN, "drift unknown: it takes messages both ways, early and late");
    pen_end(&pen);
}

static void put_tick(const struct printer *printer, const char *host, int64_t tick_ns)
{
    if (tick_ns == 1)
        return;

    struct pen pen = pen_start(printer, 2, 4);

    pen_put(&pen, STYLE_FAINT, "%s's stamps move in ticks of %s, which these bounds allow for", host,
            duration_text(tick_ns).text);
    pen_end(&pen);
}

/* A delay is a transit less the offset, which is known only so well. */
static void put_delays(const struct printer *printer, const struct skew_pair *pair, bool forth, bool packets)
{
    const struct skew_direction *direction = forth ? &pair->forth : &pair->back;
    const struct transits *transits = packets ? &direction->packets : &direction->messages;
    bool known = is_bounded(pair) && skew_pair_is_steady(pair);
    int64_t offset_ns = !known ? 0 : forth ? middle_offset(pair) : -middle_offset(pair);
    /* Coarse stamps can make a delay look negative. */
    int64_t floor_ns = known ? 0 : TIME_MIN;

    if (!transits->count)
        return;

    struct pen pen = pen_start(printer, 2, 4);

    pen_put(&pen, STYLE_PLAIN, "%s to %s: %s, %s min %s, mean %s, max %s", forth ? pair->a : pair->b,
            forth ? pair->b : pair->a, wording_count(transits->count, packets ? "packet" : "message").text,
            known ? "delay" : "delay with the offset in it",
            duration_text(MAX(time_sub(transits->least_ns, offset_ns), floor_ns)).text,
            duration_text(MAX(time_sub(transits->mean_ns, offset_ns), floor_ns)).text,
            duration_text(MAX(time_sub(transits->most_ns, offset_ns), floor_ns)).text);
    if (known)
        pen_put(&pen, STYLE_FAINT, " (give or take %s)",
                duration_text(time_add(pair->offset_most_ns - middle_offset(pair),
                                       MAX(pair->a_tick_ns, pair->b_tick_ns) - 1))
                    .text);
    pen_end(&pen);
}

static void put_conclusion(const struct printer *printer, const struct skew_survey *survey)
{
    size_t silent = survey->host_count * (survey->host_count - 1) / 2 - survey->pair_count;
    struct pen pen = pen_start(printer, 0, 0);

    if (survey->host_count == 1)
        pen_put(&pen, STYLE_PLAIN, "There is one host, and so one clock. Give the recordings of several.");
    else if (!survey->pair_count)
        pen_put(&pen, STYLE_PLAIN,
                "No message passed between two hosts, so nothing is known of their clocks.");
    else if (survey->least_epsilon_ns)
        pen_put(&pen, STYLE_PLAIN,
                "The least epsilon that the messages allow is %" PRId64 "ns; the true skew may be more.",
                survey->least_epsilon_ns);
    else
        pen_put(&pen, STYLE_PLAIN,
                "No message was received before it was sent, so the messages contradict no epsilon.");
    if (survey->pair_count && silent)
        pen_put(&pen, STYLE_PLAIN, " %s of hosts exchanged nothing.", wording_count(silent, "pair").text);
    pen_end(&pen);
}

void skew_survey_print(const struct printer *printer, const struct skew_survey *survey)
{
    struct json json = {.out = printer->out};

    for (size_t i = 0; i < survey->pair_count; i++) {
        const struct skew_pair *pair = &survey->pairs[i];

        if (printer->format == FORMAT_JSON) {
            json_pair(printer->out, pair);
            continue;
        }
        put_offset(printer, pair);
        put_drift(printer, pair);
        put_tick(printer, pair->a, pair->a_tick_ns);
        put_tick(printer, pair->b, pair->b_tick_ns);
        for (int line = 0; line < 4; line++)
            put_delays(printer, pair, line % 2 == 0, line >= 2);
    }
    if (printer->format == FORMAT_TEXT) {
        put_conclusion(printer, survey);
        return;
    }
    json_open(&json, NULL, '{');
    json_string(&json, "type", "skew_summary");
    json_count(&json, "hosts", survey->host_count);
    json_count(&json, "pairs", survey->pair_count);
    json_integer(&json, "least_epsilon_ns", survey->least_epsilon_ns);
    json_close(&json, '}');
    fputc('\n', printer->out);
}
