/* DWARF's location expressions, as far as they describe a parameter at its function's entry. */
#pragma once

#include "target/place/site.h"
#include "target/value/value.h"

/* Fills in where the value is, given its type. False if DWARF does not say, or cannot be believed. */
bool location_at_entry(const struct site *site, Dwarf_Die *parameter, struct value *value);
