// A real ext4, with its default options, in a loop image whose power a test can cut.

import { execFileSync, spawnSync } from 'node:child_process'
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { defer, scratch } from './server.ts'

const run = (command, ...args) => execFileSync(command, args, { stdio: 'pipe' })

// EXT4_IOC_SHUTDOWN without a flush of the log: what the device has taken stays, and all else is lost.
const SHUT_DOWN = `
import fcntl, os, struct, sys
mount = os.open(sys.argv[1], os.O_RDONLY)
assert os.major(os.fstat(mount).st_dev) == 7, 'this is no loop device'
fcntl.ioctl(mount, 0x8004587D, struct.pack('I', 2))`

/** Why there can be no such disk here, if there cannot. */
export function whyNoDisk() {
  if (process.platform !== 'linux') return 'a power cut needs Linux'
  if (process.getuid() !== 0) return 'a power cut needs root, to mount a loop image'
  return spawnSync('losetup', ['--find']).status !== 0 && 'a power cut needs a loop device'
}

export class Disk {
  constructor(t) {
    this.folder = scratch(t)
    this.image = join(this.folder, 'image')
    this.mount = join(this.folder, 'mount')
    this.trigger = join(this.folder, 'trigger')
    this.preload = join(this.folder, 'aim.so')
    run('cc', '-shared', '-fPIC', '-o', this.preload, join(import.meta.dirname, 'aim.c'), '-ldl')
    run('truncate', '--size', '2G', this.image)
    run('mkfs.ext4', '-q', this.image)
    mkdirSync(this.mount)
    run('mount', '-o', 'loop', this.image, this.mount)
    defer(t, () => spawnSync('umount', [this.mount]))
  }

  /** The environment of a process that is to stop at a call, counted from `arm`. aim.c says more. */
  aim({ at, count, when }) {
    rmSync(this.trigger, { force: true })
    return {
      LD_PRELOAD: this.preload,
      AIM_AT: join(this.mount, at),
      AIM_FROM: this.trigger,
      AIM_COUNT: `${count}`,
      AIM_WHEN: when,
    }
  }

  arm() {
    writeFileSync(this.trigger, '')
  }

  sync() {
    run('sync', '--file-system', this.mount)
  }

  /** Cuts the power to the disk and to the process that uses it, and gives the disk its power back. */
  async cut({ process: user, exited }) {
    user.kill('SIGSTOP')
    run('python3', '-c', SHUT_DOWN, this.mount)
    user.kill('SIGKILL')
    await exited
    run('umount', this.mount)
    run('mount', '-o', 'loop', this.image, this.mount)
  }
}

export function isStopped({ pid }) {
  const status = `/proc/${pid}/status`
  return existsSync(status) && /^State:\s+T/m.test(readFileSync(status, 'utf8'))
}
