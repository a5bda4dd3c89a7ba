/*
 * A cluster's lineage in its volumes. It is written while they belong to no cluster, and never
 * changes afterwards, so it needs no record. Release 0.1.0 copies it without knowing of it.
 */
#ifndef STORAGE_IMAGE_LINEAGE_H
#define STORAGE_IMAGE_LINEAGE_H

#include "lineage.pb-c.h"
#include "storage/image/image.h"

/* In the arena. It is empty if the volumes have none, or fail. */
Lineage__Lineage *image_read_lineage(struct volume *volume, struct arena *arena);
/* Only for volumes into which an image has been flushed. */
void image_write_lineage(struct volume *volume, const Lineage__Lineage *lineage);
/* The secret that only the cluster's nodes have; empty if there is none yet. It is borrowed. */
struct bytes image_get_secret(const struct image *image);

#endif
