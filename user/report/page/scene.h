/* One finding as the page shows it: its words, a few lanes, and what happened on them around the snapshot. A
 * scene copies what it needs from the result, and borrows the catalog. */
#pragma once

#include "detect/result.h"
#include "report/json.h"
#include "report/page/clipper.h"

struct scene;

/* `closest` says that it is a margin's snapshot, and not a finding at the chosen epsilon. */
struct scene *scene_new(const struct catalog *catalog, const struct result *result, size_t property,
                        bool closest);

/* Asks for about `sightings` in all. */
void scene_ask(struct scene *scene, struct clipper *clipper, size_t sightings);

/* Marks the processes and the sites that it names, by their numbers in the catalog. */
void scene_mark_names(const struct scene *scene, bool *processes, bool *sites);

/* Times are written relative to the snapshot, because JavaScript's numbers cannot hold epoch nanoseconds. */
void scene_write(const struct scene *scene, struct json *json);
void scene_free(struct scene *scene);
