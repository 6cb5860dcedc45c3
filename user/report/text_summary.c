#include "report/text.h"

#include "report/wording.h"

#include <inttypes.h>

enum {
    DOUBTS_SHOWN = 6,
    PEERS_SHOWN = 6
};

static enum style style_of(enum verdict verdict)
{
    return verdict == VERDICT_CLEAN ? STYLE_GOOD : verdict == VERDICT_VIOLATION ? STYLE_BAD : STYLE_WARY;
}

/* Only the verdict of the whole may say "clean". */
static void put_property(const struct printer *printer, const struct property_summary *each)
{
    struct pen pen = pen_start(printer, 2, 4);

    if (each->violations)
        pen_put(&pen, STYLE_BAD, "%s:", wording_count(each->violations, "finding").text);
    else if (each->suspects)
        pen_put(&pen, STYLE_WARY, "%s:", wording_count(each->suspects, "suspect").text);
    else
        pen_put(&pen, style_of(each->verdict),
                "%s:", each->verdict == VERDICT_CLEAN ? "ruled out" : "not found");
    text_property(&pen, each->property);
    pen_end(&pen);
}

/* Past the first few, a doubt is shown only if its cause is new. */
static void put_doubts(const struct printer *printer, const struct summary *summary)
{
    bool seen[DOUBT_CAUSE_COUNT] = {0};
    size_t left_out = 0;

    for (size_t i = 0; i < summary->doubt_count; i++) {
        const struct doubt *doubt = &summary->doubts[i];

        if (i >= DOUBTS_SHOWN && seen[doubt->cause % DOUBT_CAUSE_COUNT]) {
            left_out++;
            continue;
        }
        seen[doubt->cause % DOUBT_CAUSE_COUNT] = true;

        struct pen pen = pen_start(printer, 2, 4);

        pen_put(&pen, STYLE_WARY, "doubt:");
        pen_take(&pen, STYLE_PLAIN, wording_doubt(doubt));
        pen_end(&pen);
    }
    if (left_out)
        fprintf(printer->out, "  and %s\n", wording_count(left_out, "more doubt").text);
}

/* Takes the text, which may be NULL. */
static void put_remark(const struct printer *printer, const char *label, char *text)
{
    if (!text)
        return;

    struct pen pen = pen_start(printer, 2, 4);

    pen_put(&pen, STYLE_PLAIN, "%s:", label);
    pen_take(&pen, STYLE_PLAIN, text);
    pen_end(&pen);
}

static void put_grounds(const struct printer *printer, const struct summary *summary)
{
    const struct order_totals *totals = summary->totals;
    struct pen pen = pen_start(printer, 1, 4);

    pen_take(&pen, STYLE_PLAIN, wording_totals(printer->catalog, summary));
    pen_end(&pen);
    put_remark(printer, "shared span", wording_span(summary));
    put_remark(printer, "probe hits", wording_hits(summary->coverage));
    put_remark(printer, "exited", wording_exited(printer->catalog, summary->coverage));
    put_remark(printer, "set aside", wording_set_aside(printer->catalog, summary));
    put_doubts(printer, summary);
    if (!totals->peer_count)
        return;
    pen = pen_start(printer, 2, 4);
    pen_put(&pen, STYLE_PLAIN, "untraced peers:");
    for (size_t i = 0; i < totals->peer_count && i < PEERS_SHOWN; i++)
        pen_put(&pen, STYLE_PLAIN, "%s %s with %s", i ? ";" : "", totals->peers[i].name,
                catalog_process_name(printer->catalog, totals->peers[i].process));
    if (totals->peer_count > PEERS_SHOWN)
        pen_put(&pen, STYLE_PLAIN, "; and %zu more", totals->peer_count - PEERS_SHOWN);
    pen_end(&pen);
}

void text_summary(const struct printer *printer, const struct summary *summary)
{
    struct pen pen = pen_start(printer, 0, 4);

    pen_put(&pen, STYLE_PLAIN, "verdict:");
    pen_put(&pen, style_of(summary->verdict), " %s", wording_verdict(summary->verdict));
    pen_put(&pen, STYLE_PLAIN, ":");
    pen_take(&pen, STYLE_PLAIN, wording_grounds(summary));
    if (summary->violations && summary->suspects)
        pen_put(&pen, STYLE_PLAIN, "; also %s", wording_count(summary->suspects, "suspect").text);
    pen_end(&pen);
    for (size_t i = 0; i < summary->property_count && summary->property_count > 1; i++)
        put_property(printer, &summary->properties[i]);
    put_grounds(printer, summary);
}

void text_margin(const struct printer *printer, const struct property *property, const struct result *result,
                 const struct summary *summary)
{
    bool certain = wording_margin_is_certain(result, summary);
    bool observed = result && !result->finding->skew_ns;
    struct pen pen = pen_start(printer, 0, 4);

    pen_put(&pen,
            !certain   ? STYLE_WARY
            : observed ? STYLE_BAD
                       : STYLE_GOOD,
            "margin %s:",
            result    ? duration_text(result->finding->skew_ns).text
            : certain ? "none"
                      : "unknown");
    text_property(&pen, property);
    text_key(&pen, result);
    pen_end(&pen);
    pen = pen_start(printer, 1, 2);
    pen_take(&pen, STYLE_STRONG, wording_margin(result, summary));
    pen_end(&pen);
    if (result) {
        fputc('\n', printer->out);
        text_witness(printer, result);
        fputc('\n', printer->out);
    }
    put_grounds(printer, summary);
}
