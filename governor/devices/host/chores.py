"""A distribution's own chores can wait until the machine is up, and would cost 28 wakes a day.

They are known by name. Whatever is not named here is woken for, since it may be somebody's backup.
"""

from fnmatch import fnmatchcase
from pathlib import PurePath

from governor.devices.host.jobs import Job

TIMERS = """
anacron apport-* apt-daily apt-daily-upgrade apt-listchanges apt-show-versions
archlinux-keyring-wkd-sync certbot certbot-renew dnf-makecache dnf5-makecache dpkg-db-backup
e2scrub_all exim4-base fstrim fwupd-refresh geoipupdate logrotate man-db mdcheck_continue
mdmonitor-oneshot mlocate mlocate-updatedb motd-news ntpsec-rotate-stats paccache phpsessionclean
plocate-updatedb prometheus-node-exporter-* pve-daily-update shadow snap.certbot.renew snapd.*
sysstat-* systemd-sysupdate* systemd-tmpfiles-clean ua-* unbound-anchor update-notifier-* updatedb
xfs_scrub_all
"""
FILES_IN_CRON_D = """
0hourly anacron certbot cron-apt e2scrub_all geoipupdate john ntpsec openmediavault-mkrrdgraph
php popularity-contest sysstat xfs_scrub_all
"""
SCRIPTS = """
0anacron apache2 apport apt apt-compat apt-show-versions aptitude bsdmainutils cracklib-runtime
debsums dpkg etckeeper exim4-base fake-hwclock fstrim google-chrome locate logrotate man-db
man-db.cron mdadm mlocate ntp ntpsec openmediavault-* passwd plocate popularity-contest quota
samba sysstat tor update-notifier-common
"""
"""These lie in /etc/cron.daily and its like."""


def is_chore(job: Job) -> bool:
    file = PurePath(job.place.partition(" in ")[2])
    if job.name.endswith(".timer") and not job.place:
        name, patterns = job.name.removesuffix(".timer"), TIMERS
    elif file.parent.name == "cron.d":
        name, patterns = file.name, FILES_IN_CRON_D
    else:
        name, patterns = job.name, SCRIPTS if file.name.startswith("cron.") else ""
    return any(fnmatchcase(name, pattern) for pattern in patterns.split())
