package p2p

import (
	"context"

	"kith/internal/swarm"
	"kith/p2p/internal/introduce"
	"kith/p2p/internal/mesh"
)

func init() { swarm.Enter = entrance{} }

// entrance is the part of entering a swarm that only kith itself may use. Package swarm documents it.
type entrance struct{}

func newcomerConfig(n swarm.Newcomer) (c mesh.Config, err error) {
	c = Identity{Home: n.Home, Device: n.Device, Listen: n.Listen}.mesh(nil)
	c.Introducers, err = introduce.ParseChoice(n.Introducers)
	return c, err
}

func (entrance) Join(ctx context.Context, n swarm.Newcomer, invitation string) error {
	c, err := newcomerConfig(n)
	if err != nil {
		return err
	}
	return mesh.Join(ctx, c, invitation)
}

func (entrance) Recover(ctx context.Context, n swarm.Newcomer, peers []string) error {
	c, err := newcomerConfig(n)
	if err != nil {
		return err
	}
	return mesh.Recover(ctx, c, peers)
}

func (entrance) ParseIntroducers(texts []string) ([]string, error) {
	choice, err := introduce.ParseChoice(texts)
	return choice.Texts(), err
}

func (entrance) IntroducersIn(text string) []string { return mesh.IntroducersIn(text) }
