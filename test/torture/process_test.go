//go:build linux

package torture

import (
	"errors"
	"syscall"
	"time"

	"github.com/clusq/clusq/internal/fault/rig"
)

var processFaults = []fault{
	{name: "kill -9", among: everyone, weight: 40, inflict: func(b *blow) error { return b.bounce(b.victim(), (*member).kill) }},
	{name: "kill -9 of every member", among: everyone, every: true, weight: 1, inflict: func(b *blow) error { return b.bounceAll((*member).kill) }},
	{name: "kill -9 during a start", among: everyone, weight: 8, inflict: killTwice},
	{name: "freeze", among: everyone, weight: 20, inflict: freeze},
	{name: "rolling restart", among: insiders, every: true, weight: 2, inflict: restartInTurn},
	{name: "changed address", among: insiders, weight: 10, inflict: func(b *blow) error { return b.bounce(b.victim(), stopAndMove) }},
	{name: "every address changed", among: insiders, every: true, weight: 1, inflict: func(b *blow) error { return b.bounceAll(stopAndMove) }},
	{name: "clock jump", among: everyone, weight: 10, inflict: jumpClock},
}

// bounce ends a process, and starts it again after a while.
func (b *blow) bounce(m *member, end func(*member) error) error {
	if err := end(m); err != nil {
		return err
	}
	b.hold()
	return m.restart(b.random)
}

func (b *blow) bounceAll(end func(*member) error) error {
	err := together(b.victims, end)
	for _, i := range b.random.Perm(len(b.victims)) {
		if err == nil {
			err = b.victims[i].restart(b.random)
		}
	}
	return err
}

func stopAndMove(m *member) error { return errors.Join(m.stop(), m.move()) }

func killTwice(b *blow) error { return b.bounce(b.victim(), b.twice((*member).kill)) }

// twice also ends the next process, at some moment of its recovery.
func (b *blow) twice(end func(*member) error) func(*member) error {
	return func(m *member) error {
		if err := end(m); err != nil {
			return err
		}
		if err := m.Launch(); err != nil {
			return err
		}
		b.pause(20*time.Millisecond + b.upTo(200*time.Millisecond))
		return end(m)
	}
}

func freeze(b *blow) error {
	err := b.victim().signal(syscall.SIGSTOP)
	b.hold()
	return errors.Join(err, b.victim().signal(syscall.SIGCONT))
}

func restartInTurn(b *blow) error {
	for _, m := range b.victims {
		if err := errors.Join(m.stop(), m.restart(b.random)); err != nil {
			return err
		}
	}
	return nil
}

// jumpClock may also restart its victim while its clock is wrong.
func jumpClock(b *blow) error {
	m := b.victim()
	offset := pick(b.random, time.Minute, 3*time.Hour, 50*time.Hour, 400*24*time.Hour)
	offset = pick(b.random, -offset, offset)
	b.say("the clock is off by %v", offset)
	if err := errors.Join(m.rig(), m.order(rig.Order{Clock: offset})); err != nil {
		return err
	}
	if b.hold(); b.random.IntN(3) > 0 {
		return m.order(rig.Order{})
	}
	m.Environment = []string{rig.ClockVariable + "=" + offset.String()}
	defer func() { m.Environment = nil }()
	if err := errors.Join(m.kill(), m.start(rigged)); err != nil {
		return err
	}
	b.hold()
	return m.order(rig.Order{})
}
