/*
 * Answers the steps of a Select request, which reads entries without a session.
 * docs/internals/sql.md explains how a reader combines the steps.
 *
 * 1. No step shows a transaction's pending writes, or a set that a task has half changed. Only a
 *    count, which is an estimate, does not wait for a task.
 * 2. The work of one step is bounded, whatever the request asks for.
 * 3. A step leaves no state behind, so any node can take the next one. The exception is a pin.
 *
 * The serving thread runs this.
 */
#ifndef STORAGE_IMAGE_INSPECT_SELECTION_H
#define STORAGE_IMAGE_INSPECT_SELECTION_H

#include "common/protocol/message.h"
#include "storage/volume/volume.h"

/* Only declared, so that node/ sees nothing of the inside of an image. */
struct image_state;

/* A checkpoint that is kept for a reader. */
struct selection_pin;

/* One step. The caller sets the first four fields, which are borrowed, and zeroes the rest. */
struct selection {
    const Client__Select *request;
    uint32_t user;             /* whose rights apply */
    struct selection_pin *pin; /* what entries are read from; NULL for the present state */
    struct arena *arena;       /* holds all that the reply points to, except `output` */

    Client__Reply reply;       /* the answer, unless the step awaits a task */
    Client__Selected selected; /* a part of that reply */
    struct buffer output;      /* its rows, record numbers or schema; the caller frees it */
    bool awaits_task;          /* A task holds the set, so the step must be taken again later. */
    uint64_t needs_lsn;        /* The reply must not leave before this record is committed. */
};

/* Pins the last checkpoint. Close the pin before the volume. */
struct selection_pin *selection_open_pin(struct volume *volume);

/* Unpins the checkpoint and frees the pin. Accepts NULL. */
void selection_close_pin(struct selection_pin *pin);

/* Takes the step, and trusts nothing in the request. A damaged page fails the volume. */
void selection_take_step(struct image_state *state, struct selection *selection);

#endif
