# This workflow has not run yet. Only its syntax has been checked, against GitHub's schema.
name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        distro: [humble, jazzy]
    runs-on: ubuntu-24.04
    container: ros:${{ matrix.distro }}-ros-base
    timeout-minutes: 60
    defaults:
      run:
        shell: bash
    env:
      DEBIAN_FRONTEND: noninteractive
    steps:
      - uses: actions/checkout@v4
        with:
          path: src/savor_ros

      - name: Install what package.xml names
        run: |
          apt-get update
          rosdep update --rosdistro ${{ matrix.distro }}
          rosdep install --from-paths src --ignore-src --rosdistro ${{ matrix.distro }} -y

      # Before pip adds anything, so that the nodes are shown to need only rosdep's packages.
      - name: Build with colcon, and import the nodes
        run: |
          source /opt/ros/${{ matrix.distro }}/setup.bash
          colcon build --packages-select savor_ros
          source install/setup.bash
          ros2 launch savor_ros savor.launch.py --show-args
          python3 -c "from savor_ros.onboard.ros import camera_preprocessor, mbes_denoiser, sonar_visual_odometry, cloud_accumulator"

      # The Makefile asks for these together with Debian's chromium, which Ubuntu has only as a snap.
      - name: Install the tests' tools and Open3D's libraries
        run: >
          apt-get install -y --no-install-recommends python3-venv iproute2 nftables
          libegl1 libgl1 libgomp1 libusb-1.0-0 libx11-6

      - name: make test
        working-directory: src/savor_ros
        run: |
          source /opt/ros/${{ matrix.distro }}/setup.bash
          make test
