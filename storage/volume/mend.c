#include "storage/volume/mend.h"

#include <inttypes.h>

#include "common/check.h"
#include "common/memory.h"
#include "storage/volume/label.h"

struct mend {
    const struct mend_options *options;
    /* By place in the configuration. A file stays open, and so locked, if it has a label. */
    struct file *files[CONFIG_VOLUMES_MAX];
    struct label labels[CONFIG_VOLUMES_MAX];
    struct file *by_number[VOLUME_COUNT_MAX + 1];
    const struct file *serial_source;
    uint64_t serial;
    uint64_t generation; /* of the last checkpoint */
    bool lost_data;
};

/* False only if the trouble is not damage. */
static bool mend_inspect_volume(struct mend *mend, uint32_t place, struct error *error)
{
    const char *path = mend->options->config->volumes[place];
    struct label *label = &mend->labels[place];
    struct file *file = file_open(mend->options->system, path, FILE_WRITE, error);
    if (!file || !file_lock(file, error) || !label_read(file, label, error)) {
        file_close(file);
        return error->kind == ERROR_REPAIRABLE;
    }
    mend->files[place] = file;
    if (mend->serial_source && mend->serial != label->serial) {
        return error_set(error, "%s and %s are volumes of different servers",
                         mend->serial_source->path, path);
    }
    if (mend->by_number[label->number]) {
        return error_set(error, "%s and %s are both volume %" PRIu32,
                         mend->by_number[label->number]->path, path, label->number);
    }
    mend->by_number[label->number] = file;
    mend->serial_source = file;
    mend->serial = label->serial;
    return true;
}

static bool mend_inspect_header(struct mend *mend, struct error *error)
{
    struct file *root = mend->by_number[VOLUME_ROOT_NUMBER];
    struct checkpoint_header header;
    if (!root || !label_read_checkpoint(root, &header, error)) {
        /* Pages of the lost checkpoints must not pass for those of new ones. */
        mend->generation = mend->options->serial >> 33;
        mend->lost_data = true;
        return !root || error->kind == ERROR_REPAIRABLE;
    }
    mend->generation = header.generation;
    if (!cluster_id_is_set(&header.cluster)) {
        return header.log_index == 0 ||
               error_set(error, "%s was restored, and a copy would undo that", root->path);
    }
    return cluster_id_equal(&header.cluster, &mend->options->cluster) ||
           error_set(error, "%s belongs to another cluster", root->path);
}

static struct label mend_make_label(const struct mend *mend, uint32_t place)
{
    struct label label = {mend->serial, VOLUME_ROOT_NUMBER, VOLUME_DATA, VOLUME_PAGES_PER_MB,
                          VOLUME_PAGES_MAX};
    if (place == mend->options->root_place && !mend->by_number[VOLUME_ROOT_NUMBER]) {
        return label;
    }
    do {
        label.number++;
    } while (label.number < VOLUME_COUNT_MAX && mend->by_number[label.number]);
    label.type = mend->options->config->volume_is_log[place] ? VOLUME_LOG : VOLUME_DATA;
    return label;
}

static bool mend_replace_volume(struct mend *mend, uint32_t place, struct error *error)
{
    const struct mend_options *options = mend->options;
    const char *path = options->config->volumes[place];
    if (!file_move_aside(options->system, path, options->logger, error)) {
        return false;
    }
    logger_write(options->logger, LOGGER_NOTICE, "making %s anew, with default sizes", path);
    struct label label = mend_make_label(mend, place);
    if (!label_create_for_cluster(options->system, path, &label, VOLUME_PAGES_MIN,
                                  &options->cluster, error)) {
        return false;
    }
    mend->lost_data = mend->lost_data || label.type == VOLUME_DATA;
    mend->files[place] = file_open(options->system, path, FILE_WRITE, error);
    mend->by_number[label.number] = mend->files[place];
    return mend->files[place] != NULL;
}

static bool mend_volume(struct mend *mend, uint32_t place, struct error *error)
{
    if (!mend->files[place]) {
        return mend_replace_volume(mend, place, error);
    }
    /* It may have been cut short, even within its reserved pages. */
    uint64_t pages = MIN(VOLUME_PAGES_MIN, mend->labels[place].maximum_pages);
    return file_allocate(mend->files[place], pages * PAGE_BYTES, error);
}

static bool mend_header(const struct mend *mend, struct error *error)
{
    struct file *root = mend->by_number[VOLUME_ROOT_NUMBER];
    if (!root) {
        return error_set(error, "[Volumes] lists no root volume: create one with dbvolcreate");
    }
    struct checkpoint_header empty = {.generation = mend->generation + 1,
                                      .cluster = mend->options->cluster};
    return !mend->lost_data || label_write_checkpoint(root, &empty, error);
}

bool mend_volumes(const struct mend_options *options, struct error *error)
{
    uint32_t count = options->config->volume_count;
    struct mend *mend = memory_allocate(1, sizeof *mend);
    mend->options = options;
    mend->serial = options->serial;
    bool ok = true;
    for (uint32_t place = 0; ok && place < count; place++) {
        ok = mend_inspect_volume(mend, place, error);
    }
    ok = ok && mend_inspect_header(mend, error);
    for (uint32_t place = 0; ok && place < count; place++) {
        ok = mend_volume(mend, place, error);
    }
    ok = ok && mend_header(mend, error);
    for (uint32_t place = 0; place < count; place++) {
        file_close(mend->files[place]);
    }
    free(mend);
    return ok;
}
