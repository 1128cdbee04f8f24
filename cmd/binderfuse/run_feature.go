package main

import (
	"slices"

	"github.com/spf13/cobra"

	"github.com/binderfuse/binderfuse/internal/android/tree"
	"github.com/binderfuse/binderfuse/internal/inspect"
	"github.com/binderfuse/binderfuse/internal/sandbox"
	"github.com/binderfuse/binderfuse/libbinder"
)

// A runFeature is a group of run's flags, and what they add to the run.
// Each has a file of its own, which registers it.
type runFeature interface {
	add(cmd *cobra.Command)
	// apply runs in each of run's processes, so it must leave effects to attachments and helpers.
	apply(run *runPlan) error
}

// A runPlan is what the features put together.
type runPlan struct {
	sandbox.Config
	cmd *cobra.Command
	api libbinder.API
	// tree is that of --root, or nil.
	tree *tree.Tree
	// vintf holds the manifests for all managers: the tree's, and then the user's.
	vintf []string
	// requestStart is set in the keeper, if the managers may ask for lazy services.
	requestStart func(name string)
	// inspector is set in the daemon, for the attachments of the steps after inspectStep.
	inspector *inspect.Inspector
}

// A runStep orders the features, and so their helpers and attachments.
type runStep int

const (
	devicesStep runStep = iota
	rootStep
	inspectStep
	managersStep
	androidStep
	mockStep
	activityStep
	startStep
	runStepCount
)

var runFeatures [runStepCount][]func() runFeature

func addRunFeature(step runStep, newFeature func() runFeature) {
	runFeatures[step] = append(runFeatures[step], newFeature)
}

func newRunFeatures() (features []runFeature) {
	for _, newFeature := range slices.Concat(runFeatures[:]...) {
		features = append(features, newFeature())
	}
	return features
}
