/*
 * The steps of selection.h that go through the trees of a set. Each checks the parts of the request
 * that it uses, fills `selection->selected` and returns a status. The caller has checked the
 * rights.
 */
#ifndef STORAGE_IMAGE_INSPECT_SELECTION_ROWS_H
#define STORAGE_IMAGE_INSPECT_SELECTION_ROWS_H

#include "storage/image/inspect/selection.h"
#include "storage/image/tables/set.h"

/* Returns the rows that follow a record number. */
int32_t selection_read_serially(struct selection *selection, const struct set *set);

/* Returns the rows of the first of the given record numbers, and skips those that are not in use.
 */
int32_t selection_fetch(struct selection *selection, const struct set *set);

/* Returns the record numbers in some ranges of keys, or their rows if they are few and wanted. */
int32_t selection_search(struct selection *selection, const struct set *set);

/* Counts the entries in some ranges of keys. If that takes too long, it gives a lower bound. */
int32_t selection_count_matches(struct selection *selection, const struct set *set);

#endif
