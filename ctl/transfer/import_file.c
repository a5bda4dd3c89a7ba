#include "ctl/transfer/import_file.h"

#include <errno.h>
#include <sys/stat.h>

#include "ctl/shared/scratch_file.h"
#include "ctl/transfer/import_csv.h"

static bool import_file_needs_check(const struct import *import)
{
    return !import->loader.rejects && !import->options->values['N'];
}

/* Goes back to the first row. A CSV file keeps its heading and targets. */
static void import_file_rewind(struct import *import, FILE *file, const struct notation *notation)
{
    rows_close(&import->rows);
    rows_open_at_start(&import->rows, file, notation);
    if (notation->csv) {
        rows_read(&import->rows, &(struct error){0});
        return;
    }
    heading_free(&import->heading);
    import->heading.number = import->number;
    import_start_part(import);
}

/* Does all that comes before the first row is stored, and leaves the reader before that row. */
static bool import_file_check(struct import *import, FILE *file, uint64_t size, struct error *error)
{
    struct notation notation = import->notation;
    if (notation.csv) {
        if (!import_csv_prepare(import, file, &notation, error)) {
            return false;
        }
        import_file_rewind(import, file, &notation);
        import_add_preamble(import);
    }
    if (import_file_needs_check(import)) {
        if (!import_read_rows(import, size, error)) {
            import->loader.stop_line = 1;
            return false;
        }
        key_check_end_file(&import->key_check, import->rows.line);
        import_file_rewind(import, file, &notation);
        import->is_quiet = true;
    }
    import->is_checking = false;
    return true;
}

static bool import_file_load_stream(struct import *import, FILE *file, struct error *error)
{
    struct stat found = {0};
    fstat(fileno(file), &found);
    FILE *copy = NULL;
    import->is_quiet = false;
    import->is_checking = import->notation.csv || import_file_needs_check(import);
    if (import->is_checking && (!S_ISREG(found.st_mode) || ftello(file) != 0)) {
        copy = scratch_file_copy(file, error);
        if (!copy) {
            return error_wrap(error, "%s", import->loader.path);
        }
        file = copy;
        rewind(file);
        fstat(fileno(file), &found);
    }
    rows_open(&import->rows, file, &import->notation);
    import->heading.number = import->number;
    import_start_part(import);
    bool ok = import_file_check(import, file, (uint64_t)found.st_size, error) &&
              import_read_rows(import, (uint64_t)found.st_size, error);
    progress_clear(&import->progress);
    heading_free(&import->heading);
    rows_close(&import->rows);
    if (copy) {
        fclose(copy);
    }
    return ok;
}

bool import_file_load(struct import *import, const char *path, uint32_t number, struct error *error)
{
    import->number = number;
    import->loader.stop_line = 1;
    if (number == 0 && strcmp(path, "-") == 0) {
        import->loader.path = "input";
        return import_file_load_stream(import, stdin, error);
    }
    import->loader.path = path;
    FILE *file = fopen(path, "rbe");
    if (!file) {
        return error_set(error, "cannot open %s: %s", path, strerror(errno));
    }
    bool ok = import_file_load_stream(import, file, error);
    fclose(file);
    return ok;
}
