package command

import (
	"cmp"
	"context"
	"slices"

	"github.com/clusq/clusq/internal/catalog"
	"github.com/clusq/clusq/internal/mqsc"
	"github.com/clusq/clusq/internal/object"
)

// joinRepeats makes one parameter of the SIGNERs of SET POLICY, and one of its RECIPs, which alone may repeat.
func joinRepeats(parameters []mqsc.Parameter) (joined []mqsc.Parameter) {
	for _, p := range parameters {
		at := slices.IndexFunc(joined, func(earlier mqsc.Parameter) bool { return earlier.Keyword == p.Keyword && earlier.Values != nil })
		if keyword := object.Keyword(p.Keyword); at >= 0 && p.Values != nil && (keyword == object.Signers || keyword == object.Recipients) {
			joined[at].Values = slices.Concat(joined[at].Values, p.Values)
		} else {
			joined = append(joined, p)
		}
	}
	return joined
}

func parseSetPolicy(a *arguments) (command, error) {
	queueName, action := a.name(object.Policies), a.word("ACTION", "REPLACE", "ADD", "REMOVE")
	values, findings := a.values(object.Policy)
	if a.bare("TOLERATE") {
		values = append(values, object.Flag(object.Enforce, false))
	}
	return command{findings: findings, settled: true, run: func(_ context.Context, p *Processor, out *output) error {
		return p.edit(out, object.Policies, queueName, familyIDs[object.Policies].changed, "set", func(before *object.Definition) (catalog.Change, error) {
			switch {
			case cmp.Or(action, "REPLACE") == "REPLACE":
				return catalog.Change{After: object.New(object.Policy, queueName, values...)}, nil
			case before == nil:
				return catalog.Change{}, p.notFound(object.Policies, queueName)
			}
			after := before.With(queueName, values...)
			for _, keyword := range []object.Keyword{object.Signers, object.Recipients} {
				named := object.New(object.Policy, queueName, values...).List(keyword)
				items := slices.DeleteFunc(slices.Clone(before.List(keyword)), func(item string) bool { return slices.Contains(named, item) })
				if action == "ADD" {
					items = append(items, named...)
				}
				value, err := object.Policy.Attribute(keyword).Parse(items)
				if err != nil {
					return catalog.Change{}, badValue(err)
				}
				after = after.With(queueName, value)
			}
			return catalog.Change{After: after}, nil
		})
	}}, nil
}
