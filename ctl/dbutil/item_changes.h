/* The changes to items and index items. Those that alter or drop act on the change's subject. */
#ifndef CTL_DBUTIL_ITEM_CHANGES_H
#define CTL_DBUTIL_ITEM_CHANGES_H

#include "ctl/dbutil/change.h"

/* Reads one item of CREATE ITEM: its name and type. */
bool item_changes_create(struct change *change);
/* Reads one clause of ALTER ITEM. */
bool item_changes_alter(struct change *change);
/* Removes the item from the structure and from all its sets. */
bool item_changes_drop(struct change *change);
/* Reads one index item of CREATE IITEM: its name, options and segments. */
bool item_changes_create_index_item(struct change *change);
/* Reads one clause of ALTER IITEM. */
bool item_changes_alter_index_item(struct change *change);
/* Removes the index item, and the indexes on it. */
bool item_changes_drop_index_item(struct change *change);

#endif
