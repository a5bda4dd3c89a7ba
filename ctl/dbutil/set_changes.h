/*
 * The changes to data sets and to their fields, paths and indexes. Those that alter or drop act on
 * the change's subject.
 */
#ifndef CTL_DBUTIL_SET_CHANGES_H
#define CTL_DBUTIL_SET_CHANGES_H

#include "ctl/dbutil/change.h"

/* Reads one set of CREATE SET: its name, kind and parts. */
bool set_changes_create(struct change *change);
/* Reads one clause of ALTER SET. */
bool set_changes_alter(struct change *change);
/* Removes the set. */
bool set_changes_drop(struct change *change);

#endif
