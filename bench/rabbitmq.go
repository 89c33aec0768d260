package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/clusq/clusq/internal/load"
)

// rabbitHop is a durable queue at A, which a shovel with on-confirm moves to one at B.
type rabbitHop struct{ a, b string }

var (
	rabbitClassic = rabbitWith("RabbitMQ, classic", `"x-queue-type": "classic", "x-queue-version": 2`)
	rabbitQuorum  = rabbitWith("RabbitMQ, quorum", `"x-queue-type": "quorum"`)
)

const (
	rabbitDefinitions = `{
  "vhosts": [{"name": "/"}],
  "users": [{"name": "guest", "password": "guest", "tags": []}],
  "permissions": [{"user": "guest", "vhost": "/", "configure": ".*", "read": ".*", "write": ".*"}],
  "queues": [{"name": "q", "vhost": "/", "durable": true, "auto_delete": false, "arguments": {%s}}],
  "parameters": [%s]
}`
	rabbitShovel = `{"component": "shovel", "vhost": "/", "name": "hop", "value": {
  "src-uri": "amqp://", "src-queue": "q", "src-prefetch-count": %d, "dest-uri": "amqp://%s", "dest-queue": "q", "ack-mode": "on-confirm"}}`
	rabbitConfig = "listeners.tcp.1 = %s\ndistribution.listener.interface = 127.0.0.1\nload_definitions = %s\n"
	// Its syslog client opens a UDP socket during the start, used or not.
	erlangOnLoopback = "-kernel inet_dist_use_interface {127,0,0,1} -syslog protocol {rfc3164,udp,[{ip,{127,0,0,1}}]}"
	// RabbitMQ advises this where it shares its cores.
	erlangWithoutSpinning = "+sbwt none +sbwtdcpu none +sbwtdio none"
)

func rabbitWith(name, queueArguments string) broker {
	return broker{name, func(ctx context.Context, s *site) (hop, error) {
		var (
			h    rabbitHop
			epmd string
		)
		if err := freeAddresses(&h.a, &h.b, &epmd); err != nil {
			return nil, err
		}
		far, err := s.link(h.b)
		if err == nil {
			err = s.spawn(ctx, "epmd", epmd, nil, s.program("usr/lib/erlang/bin/epmd"), "-address", "127.0.0.1", "-port", portOf(epmd))
		}
		if err == nil {
			err = startRabbit(ctx, s, "b", h.b, epmd, fmt.Sprintf(rabbitDefinitions, queueArguments, ""))
		}
		if err == nil {
			err = startRabbit(ctx, s, "a", h.a, epmd, fmt.Sprintf(rabbitDefinitions, queueArguments, fmt.Sprintf(rabbitShovel, peerPrefetch, far)))
		}
		return h, err
	}}
}

func startRabbit(ctx context.Context, s *site, name, address, epmd, definitions string) error {
	var distribution string
	err := errors.Join(freeAddresses(&distribution), s.write(name+".json", definitions), s.write(name+".plugins", "[rabbitmq_shovel].\n"),
		s.write(name+".conf", fmt.Sprintf(rabbitConfig, address, s.path(name+".json"))))
	if err != nil {
		return err
	}
	return s.spawn(ctx, name, address, []string{
		"HOME=" + s.dir, "ERL_ROOTDIR=" + s.program("usr/lib/erlang"), "PATH=" + s.program("usr/lib/erlang/bin") + ":" + os.Getenv("PATH"),
		"ERL_EPMD_ADDRESS=127.0.0.1", "ERL_EPMD_PORT=" + portOf(epmd), "RABBITMQ_NODENAME=" + name + "@localhost", "RABBITMQ_DIST_PORT=" + portOf(distribution),
		"RABBITMQ_CONF_ENV_FILE=" + s.path("none"), "RABBITMQ_CONFIG_FILE=" + s.path(name+".conf"), "RABBITMQ_ENABLED_PLUGINS_FILE=" + s.path(name+".plugins"),
		"RABBITMQ_MNESIA_BASE=" + s.path(name), "RABBITMQ_LOG_BASE=" + s.dir, "RABBITMQ_LOGS=-",
		// With input allowed the script becomes the server, and so can be killed.
		"RABBITMQ_ALLOW_INPUT=true", "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS=-noinput -start_epmd false " + erlangOnLoopback + " " + erlangWithoutSpinning,
	}, s.program("usr/lib/rabbitmq/bin/rabbitmq-server"))
}

func connectRabbit(address string, u *undo) (*amqp.Channel, error) {
	conn, err := amqp.Dial("amqp://guest:guest@" + address)
	if err != nil {
		return nil, err
	}
	u.add(func() { _ = conn.Close() })
	channel, err := conn.Channel()
	if err == nil {
		u.add(func() { _ = channel.Close() })
	}
	return channel, err
}

func (h rabbitHop) producer(_ context.Context, u *undo) (load.Producer, error) {
	channel, err := connectRabbit(h.a, u)
	if err != nil {
		return nil, err
	}
	return func(_ context.Context, body []byte) (func(context.Context) error, error) {
		confirmation, err := channel.PublishWithDeferredConfirm("", "q", false, false, amqp.Publishing{DeliveryMode: amqp.Persistent, Body: body})
		return func(ctx context.Context) error {
			taken, err := confirmation.WaitContext(ctx)
			if err == nil && !taken {
				return errors.New("a message has been refused")
			}
			return err
		}, err
	}, channel.Confirm(false)
}

func (h rabbitHop) consumers(_ context.Context, u *undo) ([]load.Consumer, error) {
	channel, err := connectRabbit(h.b, u)
	if err == nil {
		err = channel.Qos(peerPrefetch, 0, false)
	}
	if err != nil {
		return nil, err
	}
	deliveries, err := channel.Consume("q", "", false, false, false, false, nil)
	if err != nil {
		return nil, err
	}
	arrived := make(chan amqp.Delivery, peerPrefetch)
	go func() { // The library's channel has no buffer, and so cannot tell how many have arrived.
		defer close(arrived)
		for d := range deliveries {
			arrived <- d
		}
	}()
	return []load.Consumer{acknowledgeInBatches(arrived, func(d amqp.Delivery) []byte { return d.Body }, func(d amqp.Delivery) error { return d.Ack(true) })}, nil
}
