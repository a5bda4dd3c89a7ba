#include "forwardlog/archive_prune.h"

#include <inttypes.h>

#include "common/memory.h"
#include "common/text.h"

enum {
    ID_DIGITS = 2 * CLUSTER_ID_BYTES,
    INDEX_DIGITS = 16
};

bool archive_parse_pruned_name(const char *name, struct cluster_id *cluster,
                               struct archive_span *span)
{
    size_t length = ID_DIGITS + 1 + INDEX_DIGITS;
    if (strlen(name) <= length || strcmp(name + length, ".pruned") != 0) {
        return false;
    }
    char digits[INDEX_DIGITS + 1] = "";
    memcpy(digits, name + ID_DIGITS + 1, INDEX_DIGITS);
    span->first = 1;
    return cluster_id_parse(name, cluster) && name[ID_DIGITS] == '-' &&
           text_parse_number(digits, INT64_MAX, &span->last);
}

static int archive_compare_files(const void *a, const void *b)
{
    const struct archive_file *first = a;
    const struct archive_file *second = b;
    int order = memcmp(first->cluster.bytes, second->cluster.bytes, CLUSTER_ID_BYTES);
    if (order != 0) {
        return order;
    }
    return (first->span.last > second->span.last) - (first->span.last < second->span.last);
}

bool archive_list_files(const char *directory, struct archive_file **files, size_t *count,
                        struct error *error)
{
    struct buffer names = {0};
    *files = NULL;
    *count = 0;
    bool ok = file_list(&file_system_posix, directory, &names, error);
    for (size_t at = 0; ok && at < names.size; at += strlen((char *)names.data + at) + 1) {
        const char *name = (char *)names.data + at;
        struct archive_file file;
        if (archive_parse_name(name, &file.cluster, &file.span)) {
            file.path = memory_format_text("%s/%s", directory, name);
            *MEMORY_APPEND(*files, *count) = file;
        }
    }
    if (*count > 0) {
        qsort(*files, *count, sizeof **files, archive_compare_files);
    }
    buffer_free(&names);
    return ok;
}

void archive_free_files(struct archive_file *files, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        free(files[i].path);
    }
    free(files);
}

bool archive_note_pruned(const char *directory, const struct cluster_id *cluster, uint64_t last,
                         struct error *error)
{
    const struct file_system *system = &file_system_posix;
    char *path = memory_format_text("%s/%s-%0*" PRIu64 ".pruned", directory,
                                    cluster_id_format(cluster).text, INDEX_DIGITS, last);
    struct file *file = NULL;
    struct buffer names = {0};
    bool ok = file_exists(system, path) || (file = file_open(system, path, FILE_CREATE, error));
    /* A full disk must not keep segments from being deleted. */
    bool is_full = !ok && error->kind == ERROR_FULL;
    ok = ok && file_sync_name(system, path, error) && file_list(system, directory, &names, error);
    for (size_t at = 0; ok && at < names.size; at += strlen((char *)names.data + at) + 1) {
        const char *name = (char *)names.data + at;
        struct cluster_id other;
        struct archive_span span;
        if (archive_parse_pruned_name(name, &other, &span) && cluster_id_equal(&other, cluster) &&
            span.last < last) {
            char *former = memory_format_text("%s/%s", directory, name);
            ok = file_remove(system, former, error);
            free(former);
        }
    }
    buffer_free(&names);
    file_close(file);
    free(path);
    return ok || is_full;
}
