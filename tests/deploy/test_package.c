/*
 * Installs Eloquorum in both ways, from a clone and from the Debian package. After each, a user who
 * is not root follows the tutorial.
 */
#include <unistd.h>

#include "tests/support/cluster/isolation.h"

#define AS_USER "setpriv --reuid 65534 --regid 65534 --clear-groups "
/* Runs the backup unit's commands with its variables and as its user, but without systemd. */
#define RUN_BACKUP_UNIT                                                                            \
    "sed -n 's/^Environment=/export /p; s/^ExecStart=//p' "                                        \
    "/usr/lib/systemd/system/eloqdb-backup.service | "                                             \
    "env -i -C / /usr/bin/setpriv --reuid eloquorum --regid eloquorum --clear-groups /bin/sh -e"

static bool is_really_root;

/* Runs the commands of docs/getting-started.md that come after the installation. */
static void use_the_guide(struct cluster *place, const char *environment)
{
    assert_prints(place, "exactly once",
                  "chmod 755 . && mkdir -m 777 home && cd home && "
                  "{ echo \"trap 'eloq-cluster down cluster' EXIT\"; " COMMANDS_OF(
                      "getting-started.md") " | sed '1,/^eloq-cluster up/{/^eloq-cluster up/!d}'; "
                                            "} >guide && "
                                            "%s env -i %s bash -e -o pipefail guide",
                  is_really_root ? AS_USER : "", environment);
    assert_contains(cluster_get_output(place), "7  Baltic Rope");
    assert_contains(cluster_get_output(place), "TOTAL             47.99");
    assert_contains(cluster_get_output(place), "can take 0 more failures");
    assert_contains(cluster_get_output(place), "All nodes have the same content");
}

TEST(test_from_a_clone)
{
    struct cluster *place = cluster_create_empty();
    assert_runs(
        place,
        "git init -q --bare origin && git --git-dir origin --work-tree " TEST_SOURCE_DIRECTORY
        " add -A && "
        "git --git-dir origin --work-tree . -c user.name=test -c user.email=test@localhost commit "
        "-qm all && "
        "git clone -q file://$PWD/origin clone && cmake -S clone -B clone/build "
        "-DCMAKE_BUILD_TYPE=None && "
        "cmake --build clone/build -j $(nproc) && cmake --install clone/build --prefix prefix && "
        "rm -rf clone");
    use_the_guide(
        place, "PATH=$OLDPWD/prefix/bin:/usr/bin:/bin PKG_CONFIG_PATH=$OLDPWD/prefix/lib/pkgconfig "
               "LD_LIBRARY_PATH=$OLDPWD/prefix/lib");
    cluster_write_file(place, "CMakeLists.txt",
                       "cmake_minimum_required(VERSION 3.18)\nproject(user "
                       "C)\nfind_package(Eloquorum 0.1 REQUIRED)\n"
                       "add_executable(orders home/orders.c)\n"
                       "target_link_libraries(orders Eloquorum::eloq Eloquorum::image3k)\n");
    assert_prints(
        place, "idb_open@ELOQ_1",
        "cmake -B user -DCMAKE_PREFIX_PATH=$PWD/prefix && cmake --build user && nm -D user/orders");
    assert_prints(place, "DBOPEN@@IMAGE3K_1", "nm -D prefix/lib/libimage3k.so.1");
    cluster_destroy(place);
}

TEST(test_from_the_package)
{
    if (!is_really_root) {
        print_message("only root can install a package and add its user\n");
        skip();
    }
    struct cluster *place = cluster_create_empty();
    /* The package is installed into overlays, so that the machine itself stays as it is. */
    assert_runs(place,
                "cpack -G DEB --config " TEST_BUILD_DIRECTORY
                "/CPackConfig.cmake -B . && mount -t tmpfs none /run && "
                "for top in usr etc var; do mkdir /run/$top.new /run/$top.work && mount -t overlay "
                "none /$top -o "
                "lowerdir=/$top,upperdir=/run/$top.new,workdir=/run/$top.work || exit; done && "
                "PATH=$PATH:/usr/sbin:/sbin dpkg --force-unsafe-io --path-include='/usr/share/*' "
                "-i eloquorum_*.deb");
    assert_prints(place, "Canonical",
                  "! dpkg -s eloquorum | grep -i raft && ! ldd /usr/bin/eloqdb | grep raft && "
                  "cat /usr/share/doc/eloquorum/libraft.copyright");
    assert_runs(
        place,
        "cd /usr/lib/systemd/system && systemd-analyze verify --man=no ./eloqdb-backup.timer && "
        "for unit in ./eloqdb.service ./eloqdb-backup.service; do "
        "systemd-analyze verify --man=no $unit && "
        "systemd-analyze security --offline=yes --threshold=20 $unit || exit; done");
    assert_prints(place, "dbinfo \\- lists data sets",
                  "for name in $(dpkg -L eloquorum | sed -n 's|/usr/bin/||p'); do zcat "
                  "/usr/share/man/man1/$name.1.gz && "
                  "test -e /usr/share/bash-completion/completions/$name || exit; done");
    assert_prints(
        place, "status switchover\n--resume",
        "bash -c '. /usr/share/bash-completion/completions/dbctl; "
        "COMP_WORDS=(dbctl -u x cluster s) COMP_CWORD=4; _eloquorum dbctl; echo ${COMPREPLY[*]}; "
        "COMP_WORDS=(dbimport --r) COMP_CWORD=1; _eloquorum dbimport; echo ${COMPREPLY[*]}'");
    use_the_guide(place, "PATH=/usr/bin:/bin");

    int status = cluster_run(place, "PATH=/usr/bin:/bin; eloq-node 1 localhost && "
                                    "stat -c %%U /proc/$(cat /var/lib/eloquorum/eloqdb.pid) | grep "
                                    "-x eloquorum && " RUN_BACKUP_UNIT
                                    " && ls /var/backups/eloquorum/000001-*/manifest.json");
    char *output = memory_format_text("%s", cluster_get_output(place));
    cluster_run(place, "kill $(cat /var/lib/eloquorum/eloqdb.pid) && flock -w 60 "
                       "/var/lib/eloquorum/data.vol true");
    if (status != 0) {
        fail_test("%s", output);
    }
    free(output);
    assert_runs(place, "cd / && setpriv --reuid eloquorum --regid eloquorum --clear-groups "
                       "/usr/bin/dbvolextend /var/lib/eloquorum/more.vol");
    assert_runs(place,
                "PATH=$PATH:/usr/sbin:/sbin dpkg --purge eloquorum && test ! -e /usr/bin/eloqdb && "
                "test -e /var/lib/eloquorum/data.vol && test -e /etc/eloquorum/eloqdb.cfg");
    cluster_destroy(place);
}

int main(void)
{
    is_really_root = geteuid() == 0;
    isolation_enter();
    const struct CMUnitTest tests[] = {cmocka_unit_test(test_from_a_clone),
                                       cmocka_unit_test(test_from_the_package)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
