/* The text form of what printer.h prints. It is for people, and scripts should not rely on it. */
#pragma once

#include "report/pen.h"

void text_result(const struct printer *printer, const struct result *result);
void text_summary(const struct printer *printer, const struct summary *summary);
void text_margin(const struct printer *printer, const struct property *property, const struct result *result,
                 const struct summary *summary);
void text_step(const struct printer *printer, const struct step *step);

/* Parts of a finding that a summary and a margin show too. */
void text_property(struct pen *pen, const struct property *property);

/* Names the key of a result, if there is one and it has one. */
void text_key(struct pen *pen, const struct result *result);
void text_witness(const struct printer *printer, const struct result *result);
