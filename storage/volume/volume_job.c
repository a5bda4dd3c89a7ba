#include "storage/volume/volume_job.h"

#include "common/base/assert.h"
#include "storage/volume/volume_internal.h"

struct volume_job *volume_job_prepare(struct volume *volume, bool may_write_back)
{
    struct volume_job *job = &volume->job;
    if (job->is_running || volume_get_failure(volume)) {
        return NULL;
    }
    if (checkpoint_is_active(volume)) {
        job->checkpoint = checkpoint_prepare_job(volume);
        job->is_running = job->checkpoint != NULL;
    } else {
        job->checkpoint = NULL;
        uint32_t passes_left = 1;
        job->is_running =
            may_write_back &&
            write_back_take_range(&volume->write_back, &volume->files, &passes_left, &job->range);
    }
    return job->is_running ? job : NULL;
}

void volume_job_run(struct volume_job *job)
{
    CHECK(job->is_running);
    if (job->checkpoint) {
        checkpoint_run_job(job->checkpoint);
    } else {
        write_back_run(&job->range, &job->write_back_error);
    }
}

void volume_job_finish(struct volume *volume)
{
    struct volume_job *job = &volume->job;
    CHECK(job->is_running);
    job->is_running = false;
    if (job->checkpoint) {
        checkpoint_finish_job(volume);
    } else if (error_is_set(&job->write_back_error)) {
        cache_fail(&volume->cache, &job->write_back_error);
    }
}
